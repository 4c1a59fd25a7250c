# Runs freeRtr, whose interfaces are UDP sockets on the node's loopback, and a relay between each and the node's interface.
set -e
sh hand-over.sh
%{ for i, port in self.interfaces ~}
echo 'int ${port.name} eth ${port.mac} 127.0.0.1 ${20000 + i} 127.0.0.1 ${21000 + i}' >> hardware.conf
'${option.value.relay}' ${port.name} 127.0.0.1:${21000 + i} 127.0.0.1:${20000 + i} &
%{ endfor ~}
exec java -Xmx256m -XX:TieredStopAtLevel=1 -jar '${option.value.jar}' routers hardware.conf freertr.conf
