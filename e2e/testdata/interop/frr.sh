# Runs FRR's zebra, bfdd and isisd, and ldpd and bgpd if the current folder has a file for them. The arguments are the
# folder of the daemons, and a folder for their sockets. It must run in a mount namespace of its own, because it hides the
# machine's users and FRR's usual folders.
set -e
daemons=$1 sockets=$2

# The daemons insist on their own user and groups, and a lab has only root.
printf 'root:x:0:0::/:/bin/sh\nfrr:x:0:0::/:/bin/sh\n' > passwd
printf 'root:x:0:\nfrr:x:0:\nfrrvty:x:0:frr\n' > group
mount --bind passwd /etc/passwd
mount --bind group /etc/group
mount -t tmpfs tmpfs /var/tmp
if [ -d /run/frr ]; then mount -t tmpfs tmpfs /run/frr; fi

run() {
	name=$1
	shift
	"$daemons/$name" --vty_port 0 --vty_socket "$sockets" --socket "$sockets/zserv" --pid_file "$sockets/$name.pid" --log stdout "$@"
}
# A daemon that detaches itself does so once it listens, so each finds the one before it.
: > empty
run zebra --config_file "$PWD/empty" --daemon
run bfdd --config_file "$PWD/empty" --bfdctl "$sockets/bfdd.sock" --daemon
if [ -f frr-ldp.conf ]; then run ldpd --config_file "$PWD/frr-ldp.conf" --ctl_socket "$sockets" --daemon; fi
if [ -f frr-pe.conf ]; then run bgpd --config_file "$PWD/frr-pe.conf" --daemon; fi
run isisd --config_file "$PWD/frr-isis.conf"
