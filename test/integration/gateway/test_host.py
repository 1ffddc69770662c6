"""Weir beside Linux on the box: the TAPs, tags, restarts, and what may reach the kernel."""
import json
import signal
import socket

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.l2 import ARP, Dot1Q, Ether

from gateway import SO_RCVBUFFORCE, inside, ip, mac, pings
from harness import PATIENCE, Firewall, wait_for

TO_BOX = Ether(src=mac(1, 2), dst=mac(1, 1))


def drops(net):
    return net.weir.ctl("stats")["drops"]


def flags(net, name):
    return json.loads(net.box.run(f"ip -json link show {name}").stdout)[0]["flags"]


def linux_counter(net, name):
    names, values = [line.split() for line in net.box.run("grep ^Ip: /proc/net/snmp")
                     .stdout.splitlines()]
    return int(values[names.index(name)])


def send_in_step(net, frames):
    """Sends no faster than the port takes them, so that all arrive on any machine."""
    def received():
        return net.weir.ctl("stats")["ports"][0]["rx"]

    probe = net.probe("lan")
    for start in range(0, len(frames), 500):
        goal = received() + len(frames[start:start + 500])
        for frame in frames[start:start + 500]:
            probe.send(frame)
        wait_for(lambda: received() >= goal, "the frames to arrive")


def with_address(frame, offset, address):
    """The frame with another IPv4 address, and the header checksum for that."""
    frame = bytearray(frame)
    frame[24:26], frame[offset:offset + 4] = bytes(2), address.to_bytes(4, "big")
    frame[24:26] = (-int.from_bytes(frame[14:34], "big") % 0xFFFF).to_bytes(2, "big")
    return bytes(frame)


@pytest.mark.parametrize("queues", [1, 2], ids=["af_xdp", "af_packet"])
def test_nothing_crosses_but_through_weir_and_a_restart_keeps_the_setup(make_gateway, queues):
    net = make_gateway(rules="default forward\ndrop proto udp\n", queues=queues)
    seen = net.cross(ip("10.0.1.2", "10.0.2.2") / UDP())
    assert not [frame for frame in seen["wan"] if UDP in frame]
    net.weir.stop(signal.SIGTERM)
    assert "NO-CARRIER" in flags(net, "lan")
    received = linux_counter(net, "InReceives")
    assert not pings(net.client, "10.0.2.2", 0.1)
    assert linux_counter(net, "InReceives") == received
    net.start()
    assert pings(net.client, "10.0.2.2") and pings(net.client, "fd00:2::2")
    assert linux_counter(net, "ForwDatagrams") == 0


@pytest.mark.concurrent
def test_rules_name_the_way_out_and_spare_the_box(make_gateway):
    net = make_gateway(rules="default drop\nforward state established,related\n"
                       "forward in lan toward wan\n", options=["--workers=2"], queues=2)
    assert pings(net.client, "10.0.2.2") and pings(net.box, "10.0.2.2")
    seen = net.cross(ip("10.0.1.2", "10.0.3.2") / UDP(), ip("10.0.1.2", "10.0.2.2") / UDP())
    assert [sum(UDP in frame for frame in seen[name]) for name in ("wan", "dmz")] == [1, 0]
    assert net.weir.stop()["drops"]["default"] == 1


def test_tagged_interfaces(make_gateway):
    net = make_gateway(rules="default forward\ndrop in red out blue proto tcp\n",
                       options=["--vlan=red=lan:10", "--vlan=blue=dmz:4094"])
    net.box.run("ip address add 10.0.10.1/24 dev red; ip address add 10.0.40.1/24 dev blue")
    net.settle()
    lan, dmz = net.probe("lan"), net.probe("dmz")
    red = TO_BOX / Dot1Q(vlan=10)
    lan.send(red / ARP(hwsrc=mac(1, 2), psrc="10.0.10.2", pdst="10.0.10.1"))
    answer = lan.wait_for(lambda frame: ARP in frame and frame.psrc == "10.0.10.1")
    assert (answer.vlan, answer.hwsrc) == (10, mac(1, 1))

    for transport in (TCP(), UDP()):
        lan.send(red / ip("10.0.10.2", "10.0.40.2") / transport)
    assert dmz.wait_for(lambda frame: ARP in frame and frame.pdst == "10.0.40.2").vlan == 4094
    blue = Ether(src=mac(3, 2), dst=mac(3, 1)) / Dot1Q(vlan=4094)
    dmz.send(blue / ARP(op="is-at", hwsrc=mac(3, 2), psrc="10.0.40.2", pdst="10.0.40.1"))
    assert bytes(dmz.wait_for(lambda frame: IP in frame and frame[IP].dst == "10.0.40.2")) == bytes(
        Ether(src=mac(3, 1), dst=mac(3, 2)) / Dot1Q(vlan=4094) / ip("10.0.10.2", "10.0.40.2", 63)
        / UDP())

    lan.send(red / ip("10.0.10.2", "10.0.2.2") / ICMP())
    assert lan.wait_for(lambda frame: ICMP in frame and frame[IP].src == "10.0.2.2").vlan == 10
    lan.send(red / ip("10.0.10.2", "10.0.2.2", ttl=1) / ICMP())
    assert lan.wait_for(lambda frame: ICMP in frame and frame[IP].src == "10.0.10.1").vlan == 10

    packet = ip("10.0.1.2", "10.0.2.2") / UDP()
    seen = net.cross(Dot1Q(vlan=11) / packet, Dot1Q(vlan=10) / Dot1Q(vlan=10) / packet,
                     Dot1Q(vlan=0, prio=5) / packet)
    assert [frame.type for frame in seen["wan"] if UDP in frame] == [0x800]
    final = net.weir.stop()["drops"]
    assert (final["no-interface"], final["rule"]) == (2, 1)


def test_links_show_on_the_taps_and_what_cannot_be_followed_is_told(make_gateway):
    net = make_gateway(options=["--vlan=blue=wan:7"])
    net.server.run("ip link set eth0 down")
    wait_for(lambda: all("NO-CARRIER" in flags(net, name) for name in ("wan", "blue")), "no link")
    net.server.run("ip link set eth0 up; ip route add default via 10.0.2.1")
    wait_for(lambda: pings(net.client, "10.0.2.2", 0.2), "the link")

    for commands, warning in [
            ("ip rule add from 10.0.1.0/24 table 7", "policy rules"),
            ("ip link set blue mtu 9000", "its port takes only 1500"),
            ("ip link add br0 type bridge; ip link set blue master br0", "blue is now part of"),
            ("ip route add 10.9.0.0/16 tos 0x10 dev wan", "depend on the source or the TOS"),
            ("ip link set br0 up; ip route add 10.200.0.0/16 dev br0", "routed to br0"),
            ("ip link del blue", "blue was deleted")]:
        net.box.run(commands)
        net.weir.wait_for_log(warning)
    wait_for(lambda: not net.box.run("ip link show blue", check=False).returncode, "the new TAP")
    net.settle()
    net.cross(ip("10.0.1.2", "10.200.0.1") / UDP())
    assert drops(net)["foreign-route"] == 1

    # Linux would forward these.
    net.box.run("ip route add 169.254.0.0/16 via 10.0.2.2")
    net.settle()
    seen = net.cross(ip("169.254.1.1", "10.0.2.2") / UDP(), ip("10.0.1.2", "169.254.1.1") / UDP())
    assert not [frame for frame in seen["wan"] if UDP in frame]
    assert net.weir.ctl("status")["routing"]["ignored_policy_rules"] == 1


def test_a_flood_at_the_box_spares_arp_bgp_and_vrrp(make_gateway):
    net = make_gateway(options=["--host-rate=100"])
    tap = inside(net.box, socket.socket, socket.AF_PACKET, socket.SOCK_RAW)
    floods = [bytes(TO_BOX / ip("10.100.0.1", "10.0.1.1") / transport)
              for transport in (UDP(), TCP(dport=179), TCP(dport=179, flags="A"))]
    arp = bytes(TO_BOX / ARP(hwsrc=mac(1, 2), pdst="10.0.1.99"))
    flood = [with_address(floods[i % 3], 26, 0x0A640000 + i) for i in range(1500)]
    flood += [arp[:28] + (0x0A640000 + i).to_bytes(4, "big") + arp[32:] for i in range(1000)]
    send_in_step(net, flood)
    wanted = [bytes(frame) for frame in (
        TO_BOX / ARP(hwsrc=mac(1, 2), psrc="10.0.1.2", pdst="10.0.1.1"),
        TO_BOX / ip("10.0.1.2", "10.0.1.1") / TCP(dport=179, flags="A"),
        Ether(src=mac(1, 7), dst="01:00:5e:00:00:12") / ip("10.0.1.7", "224.0.0.18", 255, proto=112)
        / bytes(20))]
    with tap:
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
        tap.bind(("lan", 3))
        tap.settimeout(PATIENCE)
        for frame in wanted:
            # The ARP request makes the peer a known neighbour, once Linux has told Weir.
            net.settle()
            send_in_step(net, flood[:100] + flood[-100:] + [frame] + flood[100:200])
            while tap.recv(2048) != frame:
                pass
    assert drops(net)["host-policed"] > 0
    net.weir.stop()


def test_a_scan_of_an_empty_subnet_harms_nothing(make_gateway):
    net = make_gateway()
    net.box.run("ip address add 10.50.0.1/16 dev dmz")
    net.other.run("ip address add 10.50.200.200/16 dev eth0")
    net.settle()
    frame = bytes(TO_BOX / ip("10.100.0.1", "10.50.0.2") / UDP())
    send_in_step(net, [with_address(frame, 30, 0x0A320002 + i) for i in range(3000)])
    assert pings(net.server, "10.50.200.200") and pings(net.client, "10.0.2.2")
    assert net.box.run("ip neighbour show dev dmz").stdout.count("INCOMPLETE") < 300
    assert net.weir.stop()["drops"]["no-neighbour"] > 1000


@pytest.mark.parametrize("ports, options, message", [
    (["port-lan"], ["--route"], "port-lan is a kernel interface"),
    (["lo=port-lan"], ["--route"], "no plain TAP"),
    (["a-very-long-port-name=port-lan"], ["--route"], "1 to 15 letters"),
    (["lan=port-wan"], ["--route"], "port-wan has an address"),
    (["lan=port-lan"], ["--vlan=red=lan:1"], "--vlan needs --route"),
    (["lan=port-lan"], ["--route", "--vlan=red"], "NAME=PORT:ID"),
    (["lan=port-lan"], ["--route", "--vlan=red=wan:1"], "no port 'wan'"),
    (["lan=port-lan"], ["--route", "--vlan=red=lan:4095"], "from 1 to 4094"),
    (["lan=port-lan"], ["--route", "--vlan=lan=lan:1"], "two interfaces are named lan"),
    (["lan=port-lan"], ["--route", "--vlan=a=lan:1", "--vlan=b=lan:1"], "a has that tag"),
    (["lan=port-lan"], ["--route", f"--next-hop=lan={mac(1, 2)}"], "for the wire"),
    (["a=net_null0", "b=net_null1", "c=net_null2"],
     ["--route", *(f"--vlan=v{tag}=a:{tag}" for tag in range(1, 4095))], "at most 4096"),
], ids=lambda value: value if type(value) is str else "")
def test_mistakes_are_refused(weir, bare_box, tmp_path, ports, options, message):
    firewall = Firewall(weir.path, tmp_path, "default drop\n", ports, options, bare_box)
    try:
        assert firewall.process.wait(PATIENCE) != 0 and message in firewall.log
    finally:
        firewall.kill()


def test_a_rule_may_not_overrule_the_routes(weir, bare_box, tmp_path):
    firewall = Firewall(weir.path, tmp_path, "default drop\nforward out lan\n", ["lan=net_null0"],
                        ["--route"], bare_box)
    try:
        assert firewall.process.wait(PATIENCE) != 0 and "write 'toward'" in firewall.log
    finally:
        firewall.kill()
