# Keeps the node's own kernel from answering or forwarding, for a program that brings an IP stack of its own.
set -e
%{ for port in self.interfaces ~}
ip -4 address flush dev ${port.name}
echo 0 > /proc/sys/net/ipv4/conf/${port.name}/forwarding
echo 1 > /proc/sys/net/ipv6/conf/${port.name}/disable_ipv6
%{ endfor ~}
ip address flush dev lo scope global
