weir-run(1)

# NAME

weir-run - forward packets between ports

# SYNOPSIS

*weir run* [*--config* _file_] *--rules* _file_ *--port* [_name_=]_device_...
\[_options_] [-- _EAL options_]

# DESCRIPTION

Without *--route*, ports pair up in order: the first with the second, the third
with the fourth. A port without a partner sends back out of itself. Weir writes a line that holds
"ready" to standard error once it forwards.

# OPTIONS

The rule options and engine options of *weir*(1) apply too.

*--config* _file_
	Read options from the [run] section of an INI file. Each key is an option's
	name, and the command line overrides it.

*--rules* _file_
	The rule file.

*--port* [_name_=]_device_
	A PCI address, a kernel interface, or DPDK devargs. Give it once for each
	port. Rules refer to it by _name_.

*--workers* _n_
	Forwarding cores. By default one, or all that the EAL options name.

*--idle-sleep* _microseconds_
	Let idle workers sleep this long. By default they spin.

*--mtu* _bytes_
	The default is 1500. Kernel interfaces keep their own.

*--descriptors* _n_
	The size of each receive and transmit ring. The default is 1024.

*--next-hop* _port_=_mac_
	Frames that leave _port_ get its address as source, and _mac_ as destination.

*--links-follow*
	Take a port down while its partner has no link.

*--route*
	Be a router. Each port gets a TAP interface of its name, and Weir follows the
	addresses, routes and neighbours that Linux has.

*--vlan* _name_=_port_:_id_
	A tagged interface of the router. Give it once for each.

*--host-rate* _n_
	Packets a second that reach Linux, of each class. The default is 100000.

*--drop-arp*
	Drop ARP, which passes by default.

*--allow-ethertype* _type_,...
	Pass these non-IP frames unfiltered, as in 0x88cc, lldp, llc or mpls.

*--max-flows* _n_
	Connections to track. The default is 1000000.

*--timeouts* _list_
	The seconds that idle flows last, as in udp=10,tcp-established=7200.

*--peer* _address_[:_port_], *--peer-listen* _address_[:_port_]
	Share flows and dynamic sets with a second box: its address, and this box's
	own on the link between them. The default port is 3781.

*--peer-key* _file_
	The secret that both boxes have.

*--log-file* _file_, *--log-format* text|json, *--log-rate* _n_
	Where and how rules that log write, and the most lines a second. By default
	to standard error, as text, and 1000.

*--socket* _path_, *--socket-group* _group_
	The control socket, and a group that may use it beside its owner.

*--state-dir* _folder_
	Keep flows, dynamic sets and run-time changes there across restarts, with
	copies of the last confirmed rules and the last good lists.

*--metrics* [_address_:]_port_
	Serve Prometheus metrics at /metrics, on 127.0.0.1 unless an address is
	given. They are off by default.

*--exit-idle* _seconds_
	Stop once no packet has arrived for this long. It suits replaying a capture.

*--eal* _options_
	EAL options, as after --.

# SIGNALS

SIGHUP reloads the rule file and opens the log file again. If the rules are
refused, the old ones stay. SIGINT and SIGTERM stop Weir, which prints its
counters.

# FILES

/etc/weir/weir.conf
	What weir.service passes to *--config*.

/run/weir/weir.sock
	The default control socket.

/var/lib/weir
	The state folder of weir.service.

# EXAMPLE

```
weir run --rules site.rules --port lan=03:00.0 --port wan=03:00.1 \\
    -- -l 0,2-5
```

# SEE ALSO

*weir*(1), *weir-ctl*(1)
