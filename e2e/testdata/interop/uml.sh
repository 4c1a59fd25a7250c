# Boots Debian's user-mode-linux, runs a script in it as root, and prints the script's exit status. The arguments are the
# script and any further options of the kernel. The kernel sees the machine's files, but cannot change them.
set -e
script=$1
shift

if [ "$1" != --booted ]; then
	# The kernel's memory is a file, which is fastest on a tmpfs.
	export TMPDIR=/dev/shm
	exec linux.uml mem=512M quiet uml_dir="$PWD" root=/dev/root rootfstype=hostfs ro con=null con0=null,fd:1 "$@" \
		PATH=/usr/sbin:/usr/bin:/sbin:/bin init=/bin/sh -- "$(realpath "$0")" "$(realpath "$script")" --booted
fi

mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t tmpfs tmpfs /run
mkdir /run/lib /run/frr /run/work
ln -s /usr/lib/uml/modules /run/lib/modules
modprobe -d /run -a ipv6 veth vrf sch_netem sch_ingress cls_u32 act_mirred mpls_router mpls_iptunnel mpls_gso

export TMPDIR=/run HOME=/run
cd /run/work
status=0
sh -e "$script" "$(dirname "$script")" || status=$?
echo "the script's exit status is $status"
echo o > /proc/sysrq-trigger
# The kernel powers off in the background, and would panic if its first process ended before that.
sleep 60
