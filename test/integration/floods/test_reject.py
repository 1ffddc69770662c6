"""What a rejected packet gets back, beside what it gets from Linux."""
import subprocess
import time

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP, fragment
from scapy.layers.inet6 import ICMPv6DestUnreach, ICMPv6EchoRequest, IPv6
from scapy.layers.l2 import Dot1AD, Dot1Q, Ether

from forged import PEER, source, tcp, udp
from harness import wait_for, write_pcap
from verdicts import ETHER, HOSTS, ip

KINDS = {
    4: ["tcp-reset", "icmp-port-unreachable", "icmp-net-unreachable", "icmp-host-unreachable",
        "icmp-proto-unreachable", "icmp-net-prohibited", "icmp-host-prohibited",
        "icmp-admin-prohibited"],
    6: ["tcp-reset", "icmp6-port-unreachable", "icmp6-no-route", "icmp6-addr-unreachable",
        "icmp6-adm-prohibited", "icmp6-policy-fail", "icmp6-reject-route"],
}
# Prints each answer that comes to eth0, until the one about port 9.
LISTENER = """
import socket
link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
link.bind(("eth0", 0))
print(flush=True)
while True:
    frame, (_, kind, way, *_) = link.recvfrom(2000)
    if way != socket.PACKET_OUTGOING and not frame[0] & 1 and kind in (0x800, 0x86dd):
        print(frame.hex(), flush=True)
        if frame.endswith(b"last"):
            break
"""


def probes(version):
    to = ip(version, dst=2)
    echo = ICMP() if version == 4 else ICMPv6EchoRequest()
    error = (ICMP(type=3) if version == 4 else ICMPv6DestUnreach()) / ip(version, 2, 0) / UDP()
    packets = [to / TCP(dport=1000 + i, seq=5) for i in range(len(KINDS[version]))]
    packets += [to / TCP(dport=1000, flags=flags, seq=2**32 - 2, ack=77) / b"data"
                for flags in ("A", "F", "SA", "", "R")]
    packets += [to / TCP(dport=1000, chksum=1), to / UDP(chksum=1), to / echo, to / error,
                to / UDP() / bytes(1400), to / UDP() / b"odd"]
    if version == 4:
        packets += [ip(4, dst=2, tos=0x14) / UDP(), ip(4, dst=2, proto=47) / bytes(8)]
    return [ETHER / packet for packet in [*packets, to / UDP(dport=9) / b"last"]]


def essence(frame):
    """Leaves out what a router has and a wire has not: its own address, and a hop."""
    packet = Ether(frame).payload
    if packet.version == 4:
        body = bytearray(frame[34:14 + packet.len])
        head = (packet.tos, packet.ttl, packet.proto, packet.flags.DF if packet.proto == 6 else 0)
        varying = [2, 3, 16, 18, 19]
    else:
        body, head, varying = bytearray(frame[54:]), (packet.tc, packet.hlim, packet.nh), [2, 3, 15]
    if not isinstance(packet.payload, TCP):
        for at in varying:
            body[at] = 0
    return head, packet.dst, bytes(body)


def checksums_hold(frame):
    packet = Ether(frame)
    for layer in (packet.payload, packet.payload.payload):
        for name in ("chksum", "cksum"):
            if name in layer.fields:
                delattr(layer, name)
    return bytes(packet) == frame


@pytest.mark.parametrize("version", [4, 6])
def test_an_imported_reject_answers_as_linux_does(wire, answers, tmp_path, version):
    rules = "*filter\n" + "".join(
        f"-A FORWARD -p tcp --dport {1000 + i} -j REJECT --reject-with {kind}\n"
        for i, kind in enumerate(KINDS[version])) + "-A FORWARD -j REJECT\nCOMMIT\n"
    client, gateway, server = HOSTS[version]
    wire.middle.run(f"""
        sysctl -q net.ipv6.conf.all.disable_ipv6=0 net.ipv4.ip_forward=1 \
            net.ipv6.conf.all.forwarding=1 net.ipv4.icmp_ratemask=0 net.ipv6.icmp.ratelimit=0
        ip link set lan address {ETHER.dst}; ethtool -K lan tx off
        ip address add {gateway} dev lan {"nodad" * (version == 6)}
        ip route add {client} dev lan; ip route add {server} dev wan
        ip neighbour add {client} lladdr {ETHER.src} dev lan""")
    wire.middle.run([f"ip{'6' * (version == 6)}tables-restore"], input=rules)
    listener = wire.left.start(PEER[0], "-c", LISTENER)
    listener.stdout.readline()
    wire.left.run([*PEER, "send", write_pcap(tmp_path / "probes.pcap", probes(version))])
    linux = [bytes.fromhex(line) for line in listener.communicate(timeout=60)[0].split()]

    weir = answers(rules, probes(version))
    assert len(linux) > 10
    assert list(map(essence, weir)) == list(map(essence, linux))
    assert all(map(checksums_hold, weir))


def test_an_answer_has_the_frames_own_addresses_and_tags(answers):
    link = ETHER / Dot1AD(vlan=5) / Dot1Q(vlan=6, prio=2)
    frames = [link / ip(version) / transport for version in (4, 6) for transport in (TCP(), UDP())]
    got = list(map(Ether, answers("reject\n", frames)))
    assert [(answer.src, answer.dst, bytes(answer)[12:20]) for answer in got] == [
        (ETHER.dst, ETHER.src, bytes(frames[0])[12:20])] * 4
    assert [got[0][TCP].flags, got[2][TCP].flags] == ["RA", "RA"]
    assert (got[1][IP].src, got[1][ICMP].code) == (HOSTS[4][1], 3)
    assert (got[3][IPv6].src, got[3][ICMPv6DestUnreach].code) == (HOSTS[6][1], 4)


def test_what_must_not_be_answered_is_not(answers):
    first, later = fragment(ip(4) / UDP() / bytes(64), 40)
    packets = [ip(4) / TCP(flags="R"), ip(6) / TCP(flags="RA"),
               ip(4) / ICMP(type=11) / ip(4) / UDP(), ip(6) / ICMPv6DestUnreach() / ip(6) / UDP(),
               *(IP(src="10.0.0.1", dst=dst) / UDP() for dst in ("224.0.0.1", "255.255.255.255")),
               *(IP(src=src, dst="10.0.0.2") / TCP()
                 for src in ("0.0.0.0", "127.0.0.1", "239.1.1.1")),
               IPv6(src="fd00::1", dst="ff02::1") / UDP(), IPv6(src="::", dst="fd00::2") / TCP(),
               first, later]
    frames = [Ether(src=ETHER.src, dst="ff:ff:ff:ff:ff:ff") / ip(4) / UDP(),
              *(ETHER / packet for packet in packets)]
    answer, = answers("reject\n", frames)
    assert answer.endswith(bytes(first))


def test_answers_are_limited_and_one_receiver_cannot_take_them_all(answers):
    began = time.monotonic()
    got = answers("reject\n", [udp("10.0.0.1")] * 20000 + [udp(source(4, i)) for i in range(20000)]
                  + [tcp("10.0.0.1")])
    seconds = time.monotonic() - began
    errors = [frame for frame in got if frame[23] == 1]
    assert 1000 <= len(errors) <= 1000 * (1 + seconds)
    assert sum(frame[30:34] == bytes([10, 0, 0, 1]) for frame in errors) <= 250 * (1 + seconds)
    assert len(got) == len(errors) + 1


def test_a_real_client_is_refused_at_once(wire, start):
    firewall = start("reject proto tcp\nforward\n", wire.ports, namespace=wire.middle)
    for host in (wire.RIGHT, wire.RIGHT6):
        holder = wire.left.start(*PEER, "hold", host, 25, 1, stdin=subprocess.DEVNULL)
        assert holder.stdout.readline() == "0\n"
    wait_for(lambda: firewall.ctl("stats")["replies"]["sent"] >= 2, "the count")
