#!/bin/bash
# Builds a client, a gateway and a server in network namespaces, with Weir as the gateway.
source scripts/common.sh
need iproute2 iputils-ping iperf3 ethtool
build app/weir
[ "$(id -u)" = 0 ] || exec sudo bash "$0"

weir=$PWD/build/app/weir
work=$(mktemp -d)
declare -A holders
trap 'jobs -p | xargs -r kill; wait; rm -rf "$work"' EXIT
cp conf/gateway.rules "$work"
cd "$work"

say() {
	printf '\n== %s\n' "$*"
}

# on HOST COMMAND...
on() {
	nsenter --net="/proc/${holders[$1]}/ns/net" "${@:2}"
}

ctl() {
	"$weir" ctl --socket weir.sock "$@"
}

# Each namespace lasts as long as its process, and has no way out.
for host in client gateway server; do
	unshare --net sleep infinity &
	holders[$host]=$!
	while [ "/proc/$!/ns/net" -ef /proc/self/ns/net ]; do sleep 0.01; done
done

# connect HOST PORT ADDRESS
connect() {
	on gateway ip link add "$2" up type veth peer name eth0 netns "${holders[$1]}"
	# A veth leaves checksums and segmentation to hardware that is not there.
	on "$1" ethtool -K eth0 tx off tso off gso off >/dev/null
	on "$1" ip address add "$3" dev eth0
	on "$1" ip link set eth0 up
}

connect client port0 10.0.0.5/24
connect server port1 203.0.113.80/24
on client ip route add default via 10.0.0.1

say "client 10.0.0.5 -- lan [Weir] wan -- server 203.0.113.80, which has no route to the client"
grep -v '^#' gateway.rules
nsenter --net="/proc/${holders[gateway]}/ns/net" "$weir" run --route --rules gateway.rules \
	--port lan=port0 --port wan=port1 --socket weir.sock --idle-sleep 200 >counters &
firewall=$!
until ctl status &>/dev/null; do
	kill -0 "$firewall"
	sleep 0.1
done

say "The gateway gets its addresses from ip, as any Linux box does"
on gateway ip address add 10.0.0.1/24 dev lan
on gateway ip address add 203.0.113.1/24 dev wan
on gateway ip -brief -4 address

say "The client pings the gateway, which is Linux, and the server, through Weir"
on client ping -c1 -w5 10.0.0.1 | grep from
on client ping -c1 -w5 203.0.113.80 | grep from

say "A spent TTL, and a route that Linux has just been given"
on gateway ip route add prohibit 198.51.100.0/24
on client ping -c1 -t1 203.0.113.80 | grep From || true
on client ping -c1 198.51.100.1 | grep From || true

# transfer FROM TO PORT ADDRESS PORT: sends TCP for a second to a server on TO.
transfer() {
	nsenter --net="/proc/${holders[$2]}/ns/net" iperf3 --server --one-off --port "$3" >received &
	until [ -n "$(on "$2" ss -Hlt sport = ":$3")" ]; do sleep 0.05; done
	on "$1" iperf3 --client "$4" --port "$5" --time 1 --connect-timeout 5000 | grep receiver
	wait $!
	grep Accepted received
}

say "TCP to the server, which sees the gateway's address"
transfer client server 5201 203.0.113.80 5201
say "TCP from the server to the gateway's port 443, which leads to the client"
transfer server client 8443 203.0.113.1 443

say "Anything else from outside is dropped, even with a route"
on server ip route add 10.0.0.0/24 via 203.0.113.1
on server ping -c1 -W0.5 10.0.0.5 | grep transmitted || true

say "Both sides of each flow"
ctl flows

say "Stopping: the interfaces keep their addresses for the next start"
kill "$firewall"
wait "$firewall"
cat counters
on gateway ip -brief -4 address
