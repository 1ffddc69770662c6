"""Fields, hooks and operations, through every command that takes rules."""
import json
import random

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import IPv6, ICMPv6EchoReply, ICMPv6EchoRequest, ICMPv6ND_NS
from scapy.layers.l2 import Dot1Q, Ether
from scapy.packet import Raw

from harness import read_pcap, wait_for, write_pcap
from test_fragments import pieces
from verdicts import ETHER, HOSTS, ip

families = pytest.mark.parametrize("version", (4, 6))


def udp(version, ttl=64, dscp=0, length=100, port=53, tags=()):
    fields = {"ttl": ttl, "tos": dscp << 2} if version == 4 else {"hlim": ttl, "tc": dscp << 2}
    frame = ETHER
    for tag in tags:
        frame = frame / Dot1Q(vlan=tag)
    return (frame / ip(version, **fields) / UDP(sport=1, dport=port) /
            Raw(bytes(length - (28 if version == 4 else 48))))


@families
@pytest.mark.parametrize("tags", ((), (7, 8)))
def test_ttl_length_and_dscp(judge, version, tags):
    rules = "drop ttl 1-5\nforward dscp ef length 400-1400\nforward ttl 255 dscp not 0,af11\n"
    judge.expect(rules, [(udp(version, tags=tags, **fields), verdict) for fields, verdict in [
        ({"ttl": 5, "dscp": 46, "length": 400}, "drop 1"),
        ({"ttl": 6, "dscp": 46, "length": 400}, "forward 2"),
        ({"dscp": 46, "length": 1400}, "forward 2"),
        ({"dscp": 46, "length": 399}, "drop default"),
        ({"dscp": 47, "length": 400}, "drop default"),
        ({"ttl": 255, "dscp": 10}, "drop default"),
        ({"ttl": 255, "dscp": 11}, "forward 3")]])


@pytest.mark.parametrize("field, value, other", [
    ("ttl", "7", "8"), ("length", "700", "701"), ("dscp", "af21", "af22")])
def test_a_field_works_in_every_command(weir, judge, start, tmp_path, field, value, other):
    rule, old, new = f"forward proto udp {field} {value}", tmp_path / "old", tmp_path / "new"
    old.write_text(f"{rule}\n")
    new.write_text(f"{rule},{other}\n{rule} to any port 1\n")
    assert "new:2: warning: this rule can never match" in weir("check", new).stderr
    assert rule in weir("convert", old).stdout
    lines = weir("diff", old, new, status=1).stdout.splitlines()
    assert lines[0] == f"drop -> forward: ipv4 proto udp {field} {other}"
    example = next(line for line in lines if "example" in line).split(None, 1)[1]
    assert weir("explain", "--rules", old, example).stdout.startswith("drop")
    assert weir("explain", "--rules", new, example).stdout.startswith("forward")

    capture = tmp_path / "made.pcap"
    weir("gen", "pcap", "--rules", old, "--count=40", "--output", capture)
    assert judge.file(f"{rule}\n", capture).count("forward 1") >= 30
    firewall = start("default drop\n", [f"lan=net_pcap0,rx_pcap={capture},infinite_rx=1",
                                        "wan=net_null0,no-rx=1"])
    firewall.ctl("add", rule)
    wait_for(lambda: firewall.ctl("rules")[0]["packets"], "the added rule to match")


@families
def test_set_fields_reach_later_rules_and_the_wire(replay, version):
    rules = """
        continue to any port 53 set-mark 0x10/0xf0 set-dscp ef
        jump inner mark 0x10/0xf0
        forward mark 0x21
        chain inner {
            continue set-mark 0x21
            continue mark 0x21 set-ttl 9
        }
    """
    sent, _ = replay(rules, [udp(version), udp(version, port=54)])
    assert sent == [bytes(udp(version, ttl=9, dscp=46))]


@families
def test_an_accept_ends_only_its_own_base_chain(judge, version):
    rules = """default forward
        hook early raw
        hook forward guard priority -1 default drop
        drop to any port 2
        chain guard {
            forward to any port 1-3
        }
        chain raw {
            drop to any port 3
            forward
        }
    """
    judge.expect(rules, [(udp(version, port=port), verdict) for port, verdict in
                         enumerate(["forward default", "drop 4", "drop 9", "drop default"], 1)])


@families
def test_zones_keep_the_same_addresses_apart(judge, version):
    def frame(vlan, src, dst):
        return ETHER / Dot1Q(vlan=vlan) / ip(version, src, dst) / UDP(sport=src + 1, dport=dst + 1)

    rules = "forward state established\nforward to any port 2\n"
    frames = [frame(10, 0, 1), frame(20, 1, 0), frame(10, 1, 0)]
    assert judge(rules, frames) == ["forward 2", "forward 1", "forward 1"]
    assert judge(rules + "continue vlan 20 set-zone 2\n", frames) == [
        "forward 2", "drop default", "forward 1"]


@families
@pytest.mark.parametrize("order", ((0, 1, 2), (2, 1, 0)))
def test_later_fragments_have_the_state_of_their_first(judge, version, order):
    frames = [pieces(version, 1, 80)[i] for i in order]
    for rules in ("forward state untracked\ndrop fragment\nforward\n",
                  "continue ttl 0\ndrop fragment state new\nforward\n"):
        assert judge(rules, frames) == ["drop 2" if i else "forward 3" for i in order]


@families
def test_a_fragment_rule_costs_other_rules_no_tokens(judge, version):
    frames = [frame for identifier in range(3) for frame in pieces(version, identifier, 80)]
    for first in ("drop from 192.0.2.1", "drop fragment from 192.0.2.1"):
        assert judge(f"{first}\nforward proto udp limit 1/hour burst 2\n", frames) == [
            "forward 2"] * 6 + ["drop default"] * 3


def test_every_rule_counts_the_packets_that_meet_it(start, tmp_path):
    rules = """continue
        continue to any port 1-4 log
        jump outer to any port 2-5
        jump empty
        forward
        chain outer {
            return to any port 2
            goto inner to any port 3-4
        }
        chain inner {
            drop to any port 4
        }
        chain empty {
        }
    """
    frames = [udp(4, port=port) for port in range(1, 7) for _ in range(port)]
    firewall = start(rules, [f"lan=net_pcap0,rx_pcap={write_pcap(tmp_path / 'in', frames)}",
                             f"wan=net_pcap1,tx_pcap={tmp_path / 'out'}"])
    wait_for(lambda: firewall.ctl("stats")["tx"] == 17, "the packets")
    listed = firewall.ctl("rules")
    assert [rule["packets"] for rule in listed] == [21, 10, 14, 17, 17, 2, 7, 4]
    assert [rule["bytes"] for rule in listed] == [114 * rule["packets"] for rule in listed]
    firewall.stop()
    assert len(read_pcap(tmp_path / "out")) == 17


def random_packet(chance, number):
    """A frame that no earlier one has a flow for, and its description."""
    version, ttl, vlan = chance.choice((4, 6)), chance.choice((1, 64)), chance.choice((0, 5))
    src, dst = f"10.1.0.{number}" if version == 4 else f"fe80::{number + 1:x}", HOSTS[version][1]
    frame = Ether(src="02:00:00:00:00:02", dst="02:00:00:00:00:01")
    frame = (frame / Dot1Q(vlan=vlan) if vlan else frame) / (
        IP(src=src, dst=dst, ttl=ttl) if version == 4 else IPv6(src=src, dst=dst, hlim=ttl))
    ends = "{}:7 > {}:80" if version == 4 else "[{}]:7 > [{}]:80"
    flags = chance.choice(["syn", "ack", "syn,ack", "rst", "fin", "syn,fin", "psh,ack"])
    queries = [ICMP(type=8), ICMP(type=0), ICMP(type=13)] if version == 4 else [
        ICMPv6EchoRequest(), ICMPv6EchoReply(), ICMPv6ND_NS()]
    query = chance.choice(queries)
    layer, text = chance.choice([
        (UDP(sport=7, dport=80), "udp " + ends),
        (TCP(sport=7, dport=80, flags="".join(flag[0].upper() for flag in flags.split(","))),
         f"tcp {ends} flags {flags}"),
        (query, f"{'icmp' if version == 4 else 'icmpv6'} {{}} > {{}} type {query.type}")])
    return frame / layer, f"{text.format(src, dst)} ttl {ttl} vlan {vlan}"


def random_rules(chance):
    matches = ["state new", "state invalid", "state untracked", "state not new", "ttl 1", "vlan 5",
               "proto udp", "flags ack", "ipv6", "mark 1", "not fragment", "set-mark 1"]

    def some(actions, count):
        return "".join(f"{chance.choice(actions)} {' '.join(chance.sample(matches, 2))}\n"
                       for _ in range(count))

    return (f"notrack {chance.choice(matches[4:9])}\n" * chance.randrange(2) +
            some(["forward", "drop", "jump c", "continue"], 7) + "chain c {\n" +
            some(["forward", "drop", "return", "continue"], 4) + "}\n")


@pytest.mark.parametrize("seed", range(4))
def test_explain_classify_and_a_worker_agree(weir, judge, tmp_path, seed):
    chance, path = random.Random(seed), tmp_path / "explained.rules"
    rules, packets = random_rules(chance), [random_packet(chance, i) for i in range(30)]
    path.write_text(rules)
    explained = [weir("explain", "--rules", path, text).stdout.split("\n")[0]
                 for _, text in packets]
    assert [line.replace(f"\t{path}:", " ").replace("\t", " ") for line in explained] == judge(
        rules, [frame for frame, _ in packets])


def test_explain_knows_neighbour_discovery_and_a_missing_port(weir, tmp_path):
    (tmp_path / "r").write_text("forward state untracked\nforward in lan\n")

    def explain(packet):
        return weir("explain", "--rules", "r", packet, cwd=tmp_path).stdout

    assert explain("icmpv6 fe80::1 > ff02::1:ff00:5 type 135").startswith("forward\tr:1\n")
    assert "with 'in lan' a rule decides it" in explain("udp 10.0.0.1:1 > 10.0.0.2:2")


EVERYTHING = """
set banned dynamic timeout 10min size 1000000
set resolvers { 192.0.2.53 }
set web { 192.0.2.80 }
class voice rate 1mbit
hook tracked marks priority -150 ipv4

notrack proto udp to @resolvers port 53
drop    from @banned
drop    proto tcp to any port 22 state new over 5/min burst 10 per src add-src @banned
drop    proto udp over 2000/s per src/24/56
drop    proto udp over 10mbit/s per dst,dport
drop    proto tcp state new connections over 100 per src
synproxy in wan proto tcp to @web port 80,443
reject  in lan to any port 25
reject  in lan to any port 26 with admin-prohibited
drop    proto udp from any port 123 length 400-65535
continue dscp 46 set-mark 0x10
queue   voice mark 0x10
forward status dnat/dnat headers not routing-0

dnat       in wan proto tcp to 203.0.113.1 port 443 as 10.0.0.5:8443
dnat       in wan proto tcp to 2001:db8::1 port 443 as [fd00::5]:8443-8444
snat       out wan from 10.8.0.0/16 as 203.0.113.8-203.0.113.15
masquerade out wan
continue   out wan clamp-mss 1400

chain marks {
    continue flow-mark not 0 set-mark 0/0xff xor flow-mark/0xff
    continue mark 0/0xff pick hash 2 of src,sport offset 1 set-mark 0/0xff xor picked
}
"""


def test_convert_keeps_every_operation(weir, tmp_path):
    (tmp_path / "a").write_text(EVERYTHING)
    (tmp_path / "b").write_text(converted := weir("convert", tmp_path / "a").stdout)
    assert weir("diff", tmp_path / "a", tmp_path / "b").stdout == ""
    assert weir("convert", tmp_path / "b").stdout.split().count("per") == converted.count(" per ")
    assert json.loads(weir("check", "--json", tmp_path / "a").stdout)["warnings"] == []


@pytest.mark.parametrize("old, new, first_line", [
    (":8443\n", ":8444\n", "forward (dnat as 10.0.0.5:8443) -> forward (dnat as 10.0.0.5:8444)"),
    ("reject  in lan to any port 25", "drop in lan to any port 25", "drop (reject) -> drop"),
    ("clamp-mss 1400", "clamp-mss 1300", "clamp-mss 1400 -> nothing"),
    ("over 100 per", "over 101 per", "connections over 10"),
    ("notrack proto udp", "notrack proto tcp", "(notrack)")])
def test_diff_sees_a_changed_operation(weir, tmp_path, old, new, first_line):
    (tmp_path / "a").write_text(EVERYTHING)
    (tmp_path / "b").write_text(EVERYTHING.replace(old, new))
    assert first_line in weir("diff", tmp_path / "a", tmp_path / "b", status=1).stdout


def test_explain_shows_both_sides_of_a_translation(weir, tmp_path):
    (tmp_path / "a").write_text(EVERYTHING + "forward to 10.0.0.5 port 8443\n")
    story = weir("explain", "--rules", tmp_path / "a",
                 "tcp 192.0.2.1:4000 > 203.0.113.1:443 in wan out lan").stdout
    assert story.startswith("forward")
    assert "(translated to tcp 192.0.2.1:4000 > 10.0.0.5:8443)" in story


@pytest.mark.parametrize("rules, cause", [
    ("jump c\nchain c {\nmasquerade\n}", "3:1: 'masquerade' is not possible on the forward hook"),
    ("dnat proto tcp", "does not say what to translate to"),
    ("set s { 10.0.0.1 }\ndrop add-src @s", "the set 's' is not dynamic"),
    ("set s dynamic\ndrop from @s,10.0.0.1", "cannot be one of a list"),
    ("drop over 1mbit/s burst 10", "different units"),
    ("continue set-vlan 3", "a rule cannot set 'vlan'"),
    ("drop limit 1/s per nothing", "'nothing' is not a field"),
    ("dnat to 10.0.0.1 as fd00::1", "mixes IPv4 and IPv6")])
def test_a_misplaced_operation_is_refused(weir, tmp_path, rules, cause):
    (tmp_path / "a").write_text(rules + "\n")
    assert cause in weir("check", tmp_path / "a", status=1).stderr


def test_a_wire_refuses_nat(weir, tmp_path):
    (tmp_path / "a").write_text("forward\nmasquerade\n")
    result = weir("run", "--rules", tmp_path / "a", "--socket", tmp_path / "s",
                  "--port=net_null0", "--port=net_null1", status=1)
    assert "a:2" in result.stderr and "--route" in result.stderr
