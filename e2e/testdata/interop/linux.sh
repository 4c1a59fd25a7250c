# Boots user-mode-linux on the node's interfaces, as a router that runs FRR and forwards labels.
set -e
sh hand-over.sh
# Without a filter its ports hear their own frames. In classic BPF: load the packet's type, and drop it if it is outgoing.
printf '\040\0\0\0\004\360\377\377\025\0\0\001\004\0\0\0\006\0\0\0\0\0\0\0\006\0\0\0\377\377\0\0' > incoming.bpf
exec sh uml.sh linux-router.sh \
%{ for i, port in self.interfaces ~}
	vec${i}:transport=raw,ifname=${port.name},mac=${port.mac},mtu=${port.mtu},bpffile=incoming.bpf \
%{ endfor ~}
	mem=256M
