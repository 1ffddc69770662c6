#!/bin/bash
# Runs Weir between two DPDK ports, changes its rules while traffic flows, and then floods it.
source scripts/common.sh
build app/weir

root=$PWD
weir=$root/build/app/weir
work=$(mktemp -d)
firewall=
trap '[ -z "$firewall" ] || kill "$firewall"; rm -rf "$work"' EXIT
cp conf/example.rules conf/flood.rules "$work"
cd "$work"

say() {
	printf '\n== %s\n' "$*"
}

ctl() {
	"$weir" ctl --socket weir.sock "$@"
}

# replay RULES CAPTURE FROM TO: starts Weir with the capture looping into one port.
replay() {
	"$weir" run --rules "$1" --socket weir.sock \
		--port "$3=net_pcap0,rx_pcap=$2,infinite_rx=1" --port "$4=net_null0,no-rx=1" >counters &
	firewall=$!
	until ctl status &>/dev/null; do
		kill -0 "$firewall" 2>/dev/null || { firewall= && exit 1; }
		sleep 0.1
	done
}

stop() {
	kill "$firewall"
	wait "$firewall"
	firewall=
	cat counters
}

say "Port lan replays 64-byte packets for conf/example.rules in a loop, and wan takes what passes"
"$weir" gen pcap --rules example.rules --size 64 --count 4096 --output traffic.pcap
replay example.rules traffic.pcap lan wan
# Through a pipe, top leaves the screen as it is.
ctl top --frames 1 | cat

say "Closing the web servers' ports, and reloading under load"
sed -i 's/^forward\( proto tcp to @web \)/drop   \1/' example.rules
ctl reload
ctl top --frames 1 | cat

say "Packets for each rule"
ctl rules

say "Stopping: every packet received was forwarded (tx) or dropped for a reason"
stop

say "A flood on port wan: forged SYNs, reflected NTP and one host guessing SSH passwords"
echo "One packet in four belongs to a voice call, which must go on."
"$PYTHON" -B "$root/test/perf/demo_flood.py" flood.pcap
sed -i '/name "flows"/a forward proto udp from 198.51.100.7 to 192.0.2.20 port 5004 name "call"' \
	flood.rules
replay flood.rules flood.pcap wan lan
ctl top --frames 1 | cat

say "The host has banned itself"
ctl set banned list

say "Each SYN got a cookie, and made no flow"
ctl stats | grep '^cookies'
ctl flows proto tcp port 443
stop >/dev/null
