# Runs in user-mode-linux. The argument is the node's folder. Each site's LAN goes into the VRF tv.
sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1 net.ipv6.conf.default.accept_dad=0 net.mpls.platform_labels=1048575
ip link set lo up
ip address add ${self.loopback} dev lo
ip link add tv up type vrf table 7
%{ for i, port in self.interfaces ~}
ip link set vec${i} name ${port.name}
%{ if port.kind == "core" ~}
sysctl -qw net.mpls.conf.${port.name}.input=1
%{ else ~}
ip link set ${port.name} master tv
%{ endif ~}
ip link set ${port.name} up
%{ for prefix in compact([port.prefix4, port.prefix6]) ~}
ip address add ${prefix} dev ${port.name}
%{ endfor ~}
%{ endfor ~}
cp "$1"/frr* .
sh frr.sh ${option.value.daemons} /run/work
