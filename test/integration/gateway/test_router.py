"""What a router owes. Each test runs with Linux as the box and with Weir, and sees the same."""
import json
import socket

import pytest
from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import ICMP, IP, UDP, IPOption_LSRR, IPOption_Router_Alert, defragment
from scapy.layers.inet6 import ICMPv6ND_RS, IPv6, IPv6ExtHdrHopByHop
from scapy.layers.l2 import Ether

from gateway import address, inside, ip, mac, pings
from harness import PATIENCE, wait_for

both_versions = pytest.mark.parametrize("version", [4, 6])
TEXT = b"through the box"


@pytest.fixture
def net(either):
    """net.change(commands, undo) runs the first in the box now, and the second after the test."""
    undo = []

    def change(commands, undoing=None):
        undo.append(undoing)
        either.box.run(commands)
        either.settle()

    either.change = change
    yield either
    for commands in filter(None, reversed(undo)):
        either.box.run(commands)
    either.settle()


def datagram(src, dst, size=0, port=9, **fields):
    return ip(src, dst, **fields) / UDP(sport=port, dport=9) / TEXT.ljust(size, b".")


def carried(frames):
    return [frame for frame in frames if UDP in frame and TEXT in bytes(frame)]


def errors(frames):
    """The source, type, code and second word of each ICMP error that the box sent."""
    found = []
    for frame in frames:
        ipv4, message = IP in frame, bytes(frame.payload.payload)
        is_error = (ICMP in frame and message[0] in (3, 11) if ipv4
                    else IPv6 in frame and frame.nh == 58 and message[0] < 128)
        if is_error and frame.payload.src in ("10.0.1.1", "fd00:1::1"):
            found.append((frame.payload.src, *message[:2], int.from_bytes(message[4:8], "big")))
    return found


def far(version, host=1):
    return f"10.200.0.{host}" if version == 4 else f"fd00:200::{host}"


def far_prefix(version):
    return "10.200.0.0/24" if version == 4 else "fd00:200::/48"


def ways_taken(net, version, flows=1):
    """For each flow to a far host: the interface that it left by, and the MAC address it got."""
    source = net.fresh_source(version)
    seen = net.cross(*(datagram(source, far(version), port=1000 + flow) for flow in range(flows)))
    return {frame.sport: (name, frame.dst) for name in ("wan", "dmz")
            for frame in carried(seen[name])}


BY_SERVER, BY_OTHER = ("wan", mac(2, 2)), ("dmz", mac(3, 2))


@both_versions
def test_a_packet_gets_new_macs_and_a_lower_ttl(net, version):
    sent = datagram(address(version, 1, 2), address(version, 2, 2), ttl=9)
    expected = datagram(address(version, 1, 2), address(version, 2, 2), ttl=8)
    [frame] = carried(net.cross(sent)["wan"])
    assert bytes(frame) == bytes(Ether(src=mac(2, 1), dst=mac(2, 2)) / expected)


def test_the_checksum_is_right_whatever_it_was(net):
    first = IP(bytes(datagram("10.0.1.2", "10.0.2.2", id=0))).chksum
    numbers = [(first - wanted) % 0xFFFF for wanted in (0xFEFE, 0xFEFF, 0xFF00, 0xFFFE, 0, 1)]
    seen = net.cross(*(datagram("10.0.1.2", "10.0.2.2", id=number) for number in numbers))
    assert [bytes(frame[IP]) for frame in carried(seen["wan"])] == [
        bytes(datagram("10.0.1.2", "10.0.2.2", id=number, ttl=63)) for number in numbers]


@both_versions
@pytest.mark.parametrize("target", ["server", "box"])
def test_tcp_carries_data(net, version, target):
    host, listening = (net.server, address(version, 2, 2)) if target == "server" else (
        net.box, address(version, 2, 1))
    server = host.start("iperf3", "--server", "--one-off", "--port=5201")
    host.wait_for_listener(5201)
    report = net.client.run(["iperf3", "--client", listening, "--bytes=2M", "--bidir", "--json"])
    assert json.loads(report.stdout)["end"]["sum_received"]["bytes"] > 0
    assert server.wait(PATIENCE) == 0


@both_versions
def test_options_pass(net, version):
    source, target = address(version, 1, 2), address(version, 2, 2)
    header = (ip(source, target, options=[IPOption_Router_Alert()]) if version == 4
              else ip(source, target) / IPv6ExtHdrHopByHop())
    assert len(carried(net.cross(header / UDP(dport=9) / TEXT)["wan"])) == 1


@both_versions
@pytest.mark.parametrize("ttl", [0, 1])
def test_a_spent_ttl_is_reported(net, version, ttl):
    sent = datagram(net.fresh_source(version), address(version, 2, 2), ttl=ttl)
    seen = net.cross(sent)
    assert not carried(seen["wan"])
    assert errors(seen["lan"]) == [(address(version, 1, 1), 11 if version == 4 else 3, 0, 0)]
    assert any(bytes(frame).endswith(bytes(sent)) for frame in seen["lan"])


@both_versions
@pytest.mark.parametrize("kind, codes", [("", (0, 0)), ("throw", (0, 0)), ("unreachable", (1, 0)),
                                         ("prohibit", (13, 1)), ("blackhole", None)])
def test_routes_that_lead_nowhere(net, version, kind, codes):
    if kind:
        route = f"{kind} {far_prefix(version)}"
        net.change(f"ip route add {route}", f"ip route del {route}")
    seen = net.cross(datagram(net.fresh_source(version), far(version)))
    assert not carried(seen["wan"] + seen["dmz"])
    assert errors(seen["lan"]) == ([] if not codes else [("10.0.1.1", 3, codes[0], 0)]
                                   if version == 4 else [("fd00:1::1", 1, codes[1], 0)])


@both_versions
@pytest.mark.parametrize("limit", ["link", "route"])
def test_too_big_is_reported(net, version, limit):
    route = f"{far_prefix(version)} via {address(version, 3, 2)}"
    net.change(f"ip route add {route}" + " mtu 1300" * (limit == "route"), f"ip route del {route}")
    if limit == "link":
        net.change("ip link set dmz mtu 1300", "ip link set dmz mtu 1500")
    fits, fields = (1272, {"flags": "DF"}) if version == 4 else (1252, {})
    source = net.fresh_source(version)
    seen = net.cross(*(datagram(source, far(version), size, **fields) for size in (fits, fits + 1)))
    assert [len(frame.payload) for frame in carried(seen["dmz"])] == [1300]
    assert errors(seen["lan"]) == [(address(version, 1, 1), *((3, 4) if version == 4 else (2, 0)),
                                    1300)]


def test_ipv4_is_split_to_fit(net):
    route = "10.200.0.0/24 via 10.0.3.2"
    net.change(f"ip route add {route} mtu 576", f"ip route del {route}")
    seen = net.cross(datagram("10.0.1.2", far(4), 1400, id=77))
    parts = [frame[IP] for frame in seen["dmz"] if IP in frame and frame[IP].dst == far(4)]
    assert [(part.frag * 8, part.len, part.ttl) for part in parts] == [
        (0, 572, 63), (552, 572, 63), (1104, 324, 63)]
    assert all(int.from_bytes(bytes(part)[:20], "big") % 0xFFFF == 0 for part in parts)
    assert bytes(defragment(parts)[0].payload).endswith(TEXT.ljust(1400, b"."))


@both_versions
def test_fragments_cross_and_reach_the_box(net, version):
    assert pings(net.client, address(version, 2, 2), 10, "-s4000")
    assert pings(net.client, address(version, 2, 1), 10, "-s4000")


@pytest.mark.parametrize("src, dst, fields", [
    ("127.0.0.1", "10.0.2.2", {}), ("0.0.0.0", "10.0.2.2", {}), ("224.0.0.5", "10.0.2.2", {}),
    ("255.255.255.255", "10.0.2.2", {}), ("10.0.2.1", "10.0.2.2", {}),
    ("10.0.1.2", "127.0.0.1", {}), ("10.0.1.2", "0.0.0.0", {}), ("10.0.1.2", "10.0.2.255", {}),
    ("10.0.1.2", "239.1.1.1", {}), ("10.0.1.2", "255.255.255.255", {}),
    ("10.0.1.2", "10.0.2.2", {"chksum": 1}),
    ("10.0.1.2", "10.0.2.2", {"options": [IPOption_LSRR(routers=["10.0.3.2"])]}),
    ("::1", "fd00:2::2", {}), ("::", "fd00:2::2", {}), ("ff02::1", "fd00:2::2", {}),
    ("fe80::7", "fd00:2::2", {}), ("fd00:1::2", "fe80::ff:fe00:202", {}), ("fd00:1::2", "::1", {}),
    ("fd00:1::2", "ff0e::1", {})],
    ids=lambda value: ",".join(value) if type(value) is dict else value)
def test_martians_are_not_forwarded(net, src, dst, fields):
    via = "via fd00:2::2" if ":" in src else "via 10.0.2.2"
    net.change(f"ip route add default {via}; "
               "echo 0 >/proc/sys/net/ipv4/conf/lan/accept_source_route",
               f"ip route del default {via}")
    assert not carried(net.cross(datagram(src, dst, **fields))["wan"])


@pytest.mark.parametrize("to", [mac(1, 9), mac(2, 1), "ff:ff:ff:ff:ff:ff"])
def test_only_frames_to_the_interface_are_forwarded(net, to):
    assert not carried(net.cross(datagram("10.0.1.2", "10.0.2.2"), to=to)["wan"])


@pytest.mark.parametrize("mode, passing", [(0, 3), (1, 1), (2, 2)])
def test_rp_filter(net, mode, passing):
    setting = "/proc/sys/net/ipv4/conf/lan/rp_filter"
    net.change(f"echo {mode} >{setting}", f"echo 0 >{setting}")
    sources = ["10.100.0.1", "10.0.3.7", "10.77.0.1"]
    seen = net.cross(*(datagram(source, "10.0.2.2") for source in sources))
    assert [frame[IP].src for frame in carried(seen["wan"])] == sources[:passing]


@both_versions
def test_multipath_keeps_each_flow_on_one_way(net, version):
    prefix, server, other = far_prefix(version), address(version, 2, 2), address(version, 3, 2)
    net.change(f"echo 1 >/proc/sys/net/ipv{version}/fib_multipath_hash_policy; "
               f"ip route add {prefix} nexthop via {server} weight 3 nexthop via {other}",
               f"ip route flush {prefix}" if version == 4 else f"ip -6 route flush {prefix}")
    source = net.fresh_source(version)
    packets = [datagram(source, far(version), port=port) for port in range(1000, 1100)]
    seen = net.cross(*packets, *packets)
    wan, dmz = ({frame.sport for frame in carried(seen[name])} for name in ("wan", "dmz"))
    assert len(wan) + len(dmz) == len(wan | dmz) == 100 and 5 <= len(dmz) < 50
    if version == 6:
        net.change(f"ip route del {prefix} via {server}")
        assert set(ways_taken(net, 6, 30).values()) == {BY_OTHER}
        net.change(f"ip route append {prefix} via {server}")
        assert set(ways_taken(net, 6, 30).values()) == {BY_SERVER, BY_OTHER}


@both_versions
@pytest.mark.parametrize("compatible", [0, 1])
def test_next_hop_objects(net, version, compatible):
    net.change(f"echo {compatible} >/proc/sys/net/ipv4/nexthop_compat_mode; "
               f"echo 1 >/proc/sys/net/ipv{version}/fib_multipath_hash_policy; "
               f"ip nexthop add id 1 via {address(version, 2, 2)} dev wan; "
               f"ip nexthop add id 2 via {address(version, 3, 2)} dev dmz; "
               f"ip nexthop add id 3 group 1; ip route add {far_prefix(version)} nhid 3",
               "ip nexthop flush")
    for commands, ways in [("true", {BY_SERVER}),
                           ("ip nexthop replace id 3 group 1/2", {BY_SERVER, BY_OTHER}),
                           ("ip nexthop del id 1", {BY_OTHER}),
                           (f"ip -{version} nexthop replace id 2 blackhole", set()),
                           (f"ip nexthop replace id 2 via {address(version, 2, 2)} dev wan",
                            {BY_SERVER}),
                           ("ip nexthop del id 2", set())]:
        net.change(commands)
        assert set(ways_taken(net, version, 30).values()) == ways, commands


def test_ipv4_by_way_of_an_ipv6_neighbour(net):
    route = "10.200.0.0/24 via inet6 fe80::ff:fe00:302 dev dmz"
    net.change(f"ip route add {route}", f"ip route del {route}")
    wait_for(lambda: ways_taken(net, 4) == {1000: BY_OTHER}, "the neighbour")


def test_routes_go_with_their_link_or_address(net):
    net.change("ip link add extra link wan type macvlan; ip link set extra up; "
               "ip route add 10.200.0.0/16 via 10.0.3.2", "ip link del extra; "
               "ip route del 10.200.0.0/16")
    for going in ("ip address flush dev extra", "ip link set extra down; ip link set extra up"):
        net.change("ip address replace 10.0.9.1/24 dev extra; "
                   f"ip neighbour replace 10.0.9.2 lladdr {mac(9, 2)} dev extra; "
                   "ip route add 10.200.0.0/24 via 10.0.9.2")
        assert ways_taken(net, 4) == {1000: ("wan", mac(9, 2))}
        net.change(going)
        wait_for(lambda: ways_taken(net, 4) == {1000: BY_OTHER}, "the shorter route")


@both_versions
def test_first_packets_wait_for_their_neighbour(net, version):
    target = address(version, 3, 77)
    net.other.run(f"ip address add {target} dev eth0" + " nodad" * (version == 6))
    family = socket.AF_INET if version == 4 else socket.AF_INET6
    with (inside(net.other, socket.socket, family, socket.SOCK_DGRAM) as receiver,
          inside(net.client, socket.socket, family, socket.SOCK_DGRAM) as sender):
        receiver.bind((target, 7))
        receiver.settimeout(PATIENCE)
        for number in range(20):
            sender.sendto(bytes([number]), (target, 7))
        assert sorted(receiver.recv(1)[0] for _ in range(20)) == list(range(20))


def test_a_missing_neighbour_is_reported(net):
    probe, found = net.probe("lan"), set()
    for version in (4, 6):
        probe.send(Ether(src=mac(1, 2), dst=mac(1, 1))
                   / datagram(address(version, 1, 2), address(version, 3, 99)))

    def both_reported():
        found.update(errors(map(Ether, probe.received(0.1))))
        return len(found) == 2
    wait_for(both_reported, "two errors")
    assert found == {("10.0.1.1", 3, 1, 0), ("fd00:1::1", 1, 3, 0)}


def test_a_neighbour_in_use_is_checked(net):
    """Nothing but a check can correct the stale entry, since no answer comes by way of it."""
    setting = "/proc/sys/net/ipv4/neigh/dmz"
    net.other.run("ip address add 10.0.3.78 dev eth0")
    net.change(f"echo 0 >{setting}/delay_first_probe_time; echo 50 >{setting}/retrans_time_ms; "
               f"ip neighbour replace 10.0.3.78 lladdr {mac(3, 9)} dev dmz nud stale",
               f"echo 5 >{setting}/delay_first_probe_time; echo 1000 >{setting}/retrans_time_ms")
    wait_for(lambda: any(frame.dst == mac(3, 2) for frame in carried(
        net.cross(datagram("10.0.1.2", "10.0.3.78"))["dmz"])), "the right MAC address")


def test_a_virtual_mac_and_address_are_the_boxs_own(net):
    virtual = "00:00:5e:00:01:07"
    net.change(f"ip link add vrrp link lan address {virtual} type macvlan; ip link set vrrp up; "
               "ip address add 10.0.1.254/32 dev vrrp", "ip link del vrrp")
    assert carried(net.cross(datagram("10.0.1.2", "10.0.2.2"), to=virtual)["wan"])
    assert pings(net.client, "10.0.1.254")
    net.change("ip link set vrrp down")
    assert not carried(net.cross(datagram("10.0.1.2", "10.0.2.2"), to=virtual)["wan"])


def test_dhcp_and_router_advertisements(net, tmp_path):
    server = net.box.start("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0",
                           "--no-ping", "--interface=dmz", f"--dhcp-leasefile={tmp_path}/leases",
                           "--dhcp-range=10.0.3.100,10.0.3.100", "--enable-ra",
                           "--dhcp-range=fd00:3::,ra-only", "--log-facility=/dev/null")
    net.box.wait_for_listener(67)
    probe = net.probe("dmz")
    probe.send(Ether(src=mac(3, 2), dst="ff:ff:ff:ff:ff:ff") / ip("0.0.0.0", "255.255.255.255")
               / UDP(sport=68, dport=67) / BOOTP(chaddr=bytes.fromhex("020000000302"))
               / DHCP(options=[("message-type", "discover"), "end"]))
    assert probe.wait_for(lambda frame: DHCP in frame)[BOOTP].yiaddr == "10.0.3.100"
    probe.send(Ether(src=mac(3, 2), dst="33:33:00:00:00:02")
               / ip("fe80::ff:fe00:302", "ff02::2", 255) / ICMPv6ND_RS())
    wait_for(lambda: "fd00:3::ff:fe00:302" in net.other.run("ip -6 address").stdout, "SLAAC")
    server.kill()


@pytest.mark.parametrize("linux", [True, False], ids=["linux", "weir"])
def test_a_route_without_a_carrier_may_give_way(make_gateway, linux):
    gateway = make_gateway(linux=linux)
    for version in (4, 6):
        gateway.box.run(f"echo 1 >/proc/sys/net/ipv{version}/conf/all/ignore_routes_with_linkdown; "
                        + "; ".join(f"ip route add {far_prefix(version)} metric {metric} "
                                    f"via {address(version, network, 2)}"
                                    for metric, network in ((1, 3), (2, 2))))
        wait_for(lambda: ways_taken(gateway, version) == {1000: BY_OTHER}, "the first route")
    gateway.other.run("ip link set eth0 down")
    # Reading the error clears it.
    gateway.probe("dmz").socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
    for version in (4, 6):
        wait_for(lambda: ways_taken(gateway, version) == {1000: BY_SERVER}, "the second route")
