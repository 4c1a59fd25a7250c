package decode

const linkControl = "link control"

// These tables name the protocols that never carry a message that is decoded.
var (
	etherTypeNames = map[uint16]string{
		0x0806: "ARP", 0x8035: "ARP",
		0x2000: "CDP",
		0x6002: "MOP",
		0x8809: "LACP",
		0x8863: "PPPoE discovery",
		0x888e: "EAPOL",
		0x88cc: "LLDP",
		0x88f7: "PTP",
		0x8902: "CFM",
		0x9000: linkControl,
	}
	ipProtocolNames = map[uint8]string{
		1:   "ICMP",
		2:   "IGMP",
		46:  "RSVP",
		58:  "ICMPv6",
		88:  "EIGRP",
		89:  "OSPF",
		112: "VRRP",
	}
	udpPortNames = map[uint16]string{
		53: "DNS", 5353: "DNS",
		67: "DHCP", 68: "DHCP", 546: "DHCP", 547: "DHCP",
		123: "NTP",
		161: "SNMP", 162: "SNMP",
		496: "Auto-RP",
		514: "syslog",
		520: "RIP", 521: "RIP",
		646:  "LDP",
		1985: "HSRP", 2029: "HSRP",
		3503: "LSP ping",
		3785: "BFD echo",
	}
	tcpPortNames = map[uint16]string{
		22: "SSH", 830: "SSH",
		23: "Telnet",
		49: "TACACS+",
		80: "HTTP", 443: "HTTP",
		323: "RPKI",
		639: "MSDP",
	}
)
