"""Rules that act on flows, in captures and in the wire."""
import random
from ipaddress import ip_address

import pytest
from scapy.layers.inet import TCP, UDP
from scapy.layers.l2 import Dot1Q, Ether

import conversations as talk
from conversations import ACK, RST, SYN
from test_state import BY_STATE, framed, named
from verdicts import ETHER, ip, write_capture

both_families = pytest.mark.parametrize("version", (4, 6))


@both_families
def test_a_rule_opens_no_more_flows_than_its_cap(judge, version):
    def syn(port):
        return talk.tcp(version, 0, port, SYN, 0, 0)

    rules = "forward state established\nforward proto tcp max-flows 2\nforward\n"
    capped = "drop max-flows"
    cases = [(syn(1), "forward 2"), (syn(2), "forward 2"), (syn(3), capped), (syn(2), "forward 2"),
             (talk.udp(version, 0, 1), "forward 3"),
             (talk.tcp(version, 1, 1, RST | ACK, 0, 1), "forward 1"),
             (syn(3), "forward 2"), (syn(4), capped)]
    judge.expect(rules, [(framed(packet), verdict) for packet, verdict in cases])
    assert judge.offline(rules, [framed(syn(port)) for port in range(4)],
                         times=[0, 0, 119, 130]) == ["forward 2"] * 2 + [capped, "forward 2"]


@both_families
def test_notrack_and_flow_marks(judge, version):
    rules = ("notrack from any port 1\nforward state untracked\nforward flow-mark 7\n"
             "forward from any port 2 set-flow-mark 7\nforward\n")
    question = talk.udp(version, 0, 2)
    cases = [(talk.udp(version, 0, 1), 2), (talk.udp(version, 1, 1), 5), (question, 4),
             (talk.udp(version, 1, 2), 3), (talk.icmp_error(version, 2, 0, question), 3),
             (talk.udp(version, 0, 3), 5)]
    judge.expect(rules, [(framed(packet), f"forward {line}") for packet, line in cases])


@both_families
def test_zones_keep_equal_addresses_apart(judge, version):
    def tagged(vlan, src):
        return ETHER / Dot1Q(vlan=vlan) / ip(version, src, 1 - src) / UDP(sport=9, dport=9)

    rules = ("forward state established\nforward\nhook early zones\n"
             "chain zones {\ncontinue vlan 20 set-zone 2\n}\n")
    assert judge(rules, [tagged(10, 0), tagged(20, 1), tagged(10, 1), tagged(20, 0)]) == [
        "forward 2", "forward 2", "forward 1", "forward 1"]


@both_families
def test_the_mss_is_only_lowered_at_any_offset(replay, version):
    def syn(mss, padding, flags="S"):
        return bytes(ETHER / ip(version) / TCP(flags=flags,
                                               options=[*[("NOP", None)] * padding, ("MSS", mss)]))

    sent, _ = replay("forward clamp-mss 1000\n",
                     [syn(1460, 0), syn(1460, 1, "SA"), syn(536, 0), syn(1460, 0, "A")])
    assert sent == [syn(1000, 0), syn(1000, 1, "SA"), syn(536, 0), syn(1460, 0, "A")]


def test_the_ftp_helper_announces_only_what_a_host_asks_for_itself(judge):
    numbers = [1, 1]

    def line(src, text):
        frame = ETHER / ip(4, src, 1 - src) / TCP(
            sport=(999, 21)[src], dport=(21, 999)[src], flags="PA", seq=numbers[src],
            ack=numbers[1 - src]) / text
        numbers[src] += len(text)
        return frame, "forward 2"

    def data(port, verdict, src=1, dst=0, sport=20):
        return ETHER / ip(4, src, dst) / TCP(sport=sport, dport=port), verdict

    refused = "drop default"
    judge.expect("forward state related\nforward state established\n"
                 "forward proto tcp to any port 21 helper ftp\n", [
                     (ETHER / ip(4) / TCP(sport=999, dport=21), "forward 3"),
                     (ETHER / ip(4, 1, 0) / TCP(sport=21, dport=999, flags="SA", ack=1),
                      "forward 2"),
                     line(0, b"USER me\r\n"), line(0, b"PORT 10,0,0,3,0,22\r\n"),
                     line(0, b"STOR "), line(0, b"PORT 10,0,0,1,0,23\r\n"),
                     line(0, b"PORT 10,0,0,1,0,256\r\n"), line(0, b"port 10,0,0,1,4,0\r\n"),
                     *[(ETHER / ip(4, 1, 0) / UDP(sport=1, dport=1), refused)] * 64,
                     data(22, refused, dst=2), data(22, refused), data(23, refused),
                     data(1024, refused, src=2), data(1024, "forward 1"),
                     data(1024, refused, sport=19)])


@both_families
def test_one_to_one_nat_changes_no_state(judge, version):
    """The public address sorts above the peer's and the private one below, so the keys differ."""
    private, public = talk.HOSTS[version][0], "10.1.0.9" if version == 4 else "fd01::9"
    at = slice(16, 20) if version == 4 else slice(24, 40)

    def arriving(packet):
        inward = packet[at] == ip_address(private).packed
        return packet.replace(packet[at], ip_address(public).packed) if inward else packet

    rng = random.Random(version)
    packets = [packet for port in range(1000, 1200) for make in (talk.troubled_tcp, talk.datagrams)
               for packet in make(rng, version, port)]
    rules = f"{BY_STATE}snat from {private} as {public}\ndnat to {public} as {private}\n"
    assert named(judge.offline(rules, [framed(arriving(packet)) for packet in packets])) == named(
        judge.offline(BY_STATE, list(map(framed, packets))))


def test_classify_and_explain_show_translations(judge, weir, tmp_path):
    rules = ("dnat proto udp to 203.0.113.1 port 53 as 10.0.0.5:5353\n"
             "dnat to 198.51.100.0/24 as 10.9.0.0/24 netmap\n"
             "snat from 10.0.0.0/24 as 192.0.2.8-192.0.2.15\n"
             "forward state established\nforward to 10.0.0.5 port 5353\n"
             "forward flow original-dst 198.51.100.77\nforward from 10.0.0.0/24\n")

    def udp(src, sport, dst, dport):
        frame = Ether(bytes(ETHER / ip(4) / UDP(sport=sport, dport=dport)))
        frame.payload.src, frame.payload.dst = src, dst
        return frame

    capture = write_capture(tmp_path / "nat.pcap", [
        udp("9.9.9.9", 1, "203.0.113.1", 53), udp("10.0.0.5", 5353, "9.9.9.9", 1),
        udp("9.9.9.9", 1, "198.51.100.77", 2), udp("9.9.9.9", 1, "198.51.100.78", 2),
        udp("10.0.0.7", 4000, "9.9.9.9", 2)])
    *lines, pooled = judge.file(rules, capture, "--nat")
    assert lines == ["forward 5 udp 9.9.9.9:1 > 10.0.0.5:5353",
                     "forward 4 udp 203.0.113.1:53 > 9.9.9.9:1",
                     "forward 6 udp 9.9.9.9:1 > 10.9.0.77:2", "drop default"]
    source = pooled.split()[3]
    assert source in [f"192.0.2.{host}:4000" for host in range(8, 16)]
    assert source in weir("explain", "--rules", tmp_path / "judged.rules",
                          "udp 10.0.0.7:4000 > 9.9.9.9:2").stdout
    assert judge.file(rules, capture)[0] == "forward 5"
