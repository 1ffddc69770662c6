weir-ctl(1)

# NAME

weir-ctl - watch and change a running firewall

# SYNOPSIS

*weir ctl* [_options_] _command_ [_arguments_]

# COMMANDS

A change returns once every worker enforces it.

*status*
	The rules in force, reloads and ports.

*stats*
	Packets received, sent and dropped.

*rules*
	Packets and bytes for each rule.

*flows* [flush] [_filter_...]
	List or forget flows. A filter is proto _name_, host _addresses_, port
	_number_, state _name_, rule _name_ or _line_, or interface _name_.

*top*
	A live view of rates, drop reasons, the busiest rules and the heaviest
	sources.

*reload* [_file_]
	Load the rule file again, or another one, and wait for the outcome.

*confirm*
	Keep what was loaded or changed with *--confirm*.

*rollback*
	Undo it now.

*add* '_rule_'
	Add a rule, first unless told where.

*delete* _name_
	Delete the rules with this name.

*set* _name_ add|delete _address_...
	Change a set.

*set* _name_ replace _file_
	Give the set another list, without reading the rule file.

*set* _name_ list, *set* _name_ test _address_
	Print the set's entries, or exit with 1 unless it holds the address.

*batch*
	Apply add, delete and set lines from standard input as one transaction.

*changes* [flush]
	List or undo all run-time changes.

*explain* '_packet_'
	What would become of a packet now, and why. It is written as for *weir
	explain*.

*trace* [_filter_]
	Print each stage, rule and verdict of live packets. The filter is the
	matches of a native rule.

*export*
	Print the rules in force as a native file.

*diff* [_file_]
	Compare them with the rule file, or another one. Exit with 0 if no verdict
	differs, 1 if some do, and 2 after an error.

# OPTIONS

*--socket* _path_
	The firewall's socket. The default is /run/weir/weir.sock.

*--json*
	Print JSON instead of a table.

*--confirm* _seconds_
	For reload, add, delete, set and batch: roll back unless *confirm* follows in
	time.

*--force*
	For reload and set replace: accept a list that is empty or has halved.

*--ttl* _seconds_
	For add and set add: remove it again after this time.

*--before* _name_, *--after* _name_, *--last*
	For add: where the rule goes.

*--interval* _seconds_, *--frames* _n_
	For top: the time between frames, and how many to show.

*--count* _n_, *--write* _file_
	For trace: stop after this many packets, 100 by default and at most 10000,
	and also write them to a pcapng file.

# EXAMPLES

```
weir ctl add --ttl 600 'drop from 203.0.113.9 name "scanner"'
weir ctl reload --confirm 60 new.rules && weir ctl confirm
weir ctl trace --write web.pcapng proto tcp to any port 443
```

# SEE ALSO

*weir*(1), *weir-run*(1)
