weir(1)

# NAME

weir - a DPDK poll-mode firewall

# SYNOPSIS

*weir* _command_ [_options_]++
*weir* *--help* | *--version*

# DESCRIPTION

Weir sits in the wire between pairs of ports, and forwards, drops or queues each
packet by the first rule that matches it. *weir-run*(1) is the firewall, and
*weir-ctl*(1) watches and changes it. The commands on this page work on files,
and need neither root nor hugepages.

Results go to standard output, and all else to standard error. Every command
takes *--help*.

# RULE OPTIONS

Every command that reads rules takes these.

*--format* native|classbench|l3fwd|iptables|nftables|cisco
	The format of the rule file. By default it is detected.

*--default* forward|drop
	What happens to a packet that no rule decides, whatever the file says.

*--match-action* drop|forward
	What the @ lines of a ClassBench file do. They drop by default.

*--chain* _name_
	The chain to start in. For iptables the default is FORWARD.

*--acl* _name_
	The access list to take from a Cisco configuration.

*--ipset* _file_
	The output of *ipset save*, with the sets that iptables rules name.

*--unsupported* refuse|strict
	By default, a rule that Weir cannot express is an error. With strict, the
	file loads, and forwards only what passes whether or not that rule matches.

*--max-memory* _size_
	The limit for one build, as in 512M or 4G. By default, half of the available
	memory.

# ENGINE OPTIONS

The commands that build tables take these.

*--engine* _engine_
	One of auto, forest, gfilter, rbrp-rfc, hdcuts, flcbv, dimcut, linear and
	acl, with any settings, as in gfilter:cuts=8:leaf=13. The default is auto.

*--isa* scalar|avx2|avx512
	Use at most these instructions. By default, the best that the CPU has.

*--cache-dir* _folder_
	Keep the reusable parts of builds there.

# COMMANDS

## weir check

*weir check* [_options_] _file_

Loads a rule file and builds its tables. Reports errors, rules that can never
match, unused sets and chains, and the size of the tables.

*--json*
	Print the result as JSON.

## weir classify

*weir classify* *--rules* _file_ (*--trace* _file_ | *--pcap* _file_) [_options_]

*--rules* _file_
	The rule file.

*--trace* _file_
	Headers, one a line: source, destination, two ports and protocol. For each,
	print the index from 0 of its rule, or -1.

*--pcap* _file_
	A pcap or pcapng capture. For each packet, print the action, a tab, and the
	rule's FILE:LINE or a reason.

*--address* _name_=_address_/_length_
	An address of a routing box, on that interface. Give it once for each.

*--in* _port_, *--out* _port_
	The port that the packets arrive on, and its partner.

*--nat*
	For a packet that is translated, add a tab and what it leaves as.

*--drop-arp*, *--allow-ethertype* _type_,..., *--timeouts* _list_
	As in *weir-run*(1).

## weir explain

*weir explain* *--rules* _file_ 'tcp 192.0.2.1:4000 > 198.51.100.7:443'

Shows one packet's verdict, and each line that it matches on the way. These
details may follow the addresses: in _port_, out _port_, vlan _n_, state _state_,
flags _flags_, type _type_, mac _address_ and fragment.

*--rules* _file_
	The rule file.

*--address* _name_=_address_/_length_
	An address of a routing box, on that interface. Give it once for each.

*--out* _port_
	The port that the packet leaves by.

*--in* _port_
	The port that the packet arrives on.

## weir diff

*weir diff* [_options_] _old_ _new_

Lists the traffic to which two rule files give different verdicts.

*--max-regions* _n_
	Stop after this many regions, or never if it is 0. The default is 1000.

## weir convert

*weir convert* [_options_] _file_

Writes the rules of a file of any format in the native language.

## weir gen

*weir gen* rules|trace|pcap [_options_]

Generates a ruleset in the ClassBench format, headers with their right answers,
or a capture that exercises a ruleset.

*--count* _n_
	How many to write: by default 1000 rules, 200000 headers or 10000 packets.

*--seed* _n_
	The same seed gives the same output. The default is 1.

*--output* _file_
	Write there instead of to standard output.

*--kind* acl|fw|two-field
	For rules: what to model. The default is acl.

*--shuffle*
	For rules: do not put the most specific first.

*--ipv6*
	Write IPv6 rules, or a trace for a file's IPv6 rules.

*--rules* _file_
	For trace and pcap: the rules to exercise.

*--traffic* rules|miss
	For trace and pcap: aim at the rules, or make a flood that matches nothing.

*--size* _bytes_|imix
	For pcap: the frame size, with its four check bytes. The default is 64.

## weir bench

*weir bench* *--rules* _file_ [_options_]

Builds engines for a ruleset, checks their answers, and times their lookups on
one core.

*--rules* _file_
	The ruleset.

*--trace* _file_
	Headers to look up, instead of generated ones.

*--engine* _engine_,...|all, *--isa* _isa_,..., *--traffic* rules|miss,...
	What to compare. Each combination gets a result.

*--ipv6*
	Take the IPv6 rules of a file that has both families.

*--seed* _n_
	For generated headers.

*--runs* _n_
	Timed runs of each engine. The default is 7.

*--build-timeout* _seconds_
	Give up on one build after this long. The default is 300.

*--json*
	Print an array with one object for each result.

## weir doctor

*weir doctor* [_options_]

Checks hugepages, the IOMMU, driver binding, NUMA placement and isolated cores.
It changes nothing, and prints the command that fixes each finding.

*--port* _address_
	The PCI address of a NIC that Weir is to use. Give it once for each. By
	default, all that are bound for DPDK.

*--cpus* _list_
	The workers' CPUs, as in 2-5,8. By default the isolated ones, or the last.

*--route*
	Also check what routed mode needs of Linux.

*--root* _folder_
	Examine a copy of /sys and /proc there.

# EXIT STATUS

0 for success, 1 for bad input or a failure, and 2 for bad usage. As in
*diff*(1), *weir diff* exits with 1 if the files differ and with 2 after an error.

# SEE ALSO

*weir-run*(1), *weir-ctl*(1), *libweir*(3)

The manual in /usr/share/doc/weir describes the rule language.
