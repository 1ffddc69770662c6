"""Later fragments follow their first one."""
import itertools
import random

import pytest
from scapy.layers.inet import TCP, UDP
from scapy.layers.inet6 import IPv6ExtHdrFragment
from scapy.packet import Raw

from verdicts import ETHER, ip

RULES = "forward to any port 80\ndrop to any port 22\n"
# As a transport header, any 8 bytes of this go to port 80.
DECOY = bytes(UDP(sport=1, dport=80, len=8)) * 20
OVERLAP, ORPHAN = "drop fragment-overlap", "drop fragment-orphan"

pytestmark = pytest.mark.parametrize("version", (4, 6))


def piece(version, identifier, data, start, end, proto=17, src=0):
    more = end < len(data)
    if version == 4:
        header = ip(4, src, id=identifier, proto=proto, frag=start // 8, flags="MF" * more)
    else:
        header = ip(6, src) / IPv6ExtHdrFragment(id=identifier, nh=proto, offset=start // 8, m=more)
    return bytes(ETHER / header / Raw(data[start:end]))


def datagram(port):
    return bytes(UDP(sport=1, dport=port, len=8 + len(DECOY), chksum=0)) + DECOY


def pieces(version, identifier, port):
    data = datagram(port)
    return [piece(version, identifier, data, start, start + 64) for start in (0, 64, 128)]


def test_every_order_of_arrival_and_a_reused_identifier(judge, version):
    judge.expect(RULES, [
        (frame, verdict) for order in itertools.permutations(range(3))
        for port, verdict in ((80, "forward 1"), (22, "drop 2"), (7, "drop default"))
        for frame in map(pieces(version, 1, port).__getitem__, order)])


def test_a_repeated_fragment_leaves_the_identifier_free(judge, version):
    first, middle, last = pieces(version, 1, 80)
    for order in ((first, middle, middle, last), (last, last, first, middle)):
        assert judge(RULES, [*order, first, middle, last]) == ["forward 1"] * 7


def test_interleaved_datagrams_among_whole_packets(judge, version):
    cases = [(frame, verdict) for number in range(40)
             for port, verdict in ((80, "forward 1"), (22, "drop 2"))
             for frame in (*pieces(version, 100 * port + number, port),
                           ETHER / ip(version) / TCP(sport=number, dport=port))]
    random.Random(version).shuffle(cases)
    judge.expect(RULES, cases, in_order=False)


def test_short_overlapping_and_orphaned_fragments(judge, version):
    segment = bytes(TCP(dport=80, options=[("NOP", None)] * 12)) + DECOY

    def tcp(identifier, start, end, src=0):
        return piece(version, identifier, segment, start, end, proto=6, src=src)

    short = "drop fragment-short"
    judge.expect(RULES, [
        (tcp(1, 0, 8), short), (tcp(1, 8, 999), short),
        (tcp(2, 0, 24), short),
        (tcp(3, 0, 32), "forward 1"), (tcp(3, 8, 64), OVERLAP), (tcp(3, 0, 40), OVERLAP),
        (tcp(3, 32, 999, src=2), ORPHAN), (tcp(3, 32, 999), "forward 1"),
        (tcp(4, 24, 64), OVERLAP), (tcp(4, 0, 32), "forward 1"),
        (tcp(5, 32, 999), ORPHAN)])


def test_waiting_is_brief(judge, version):
    first, middle, last = pieces(version, 1, 80)
    assert judge.offline(RULES, [last, middle, first, last], times=[0, 0.9, 1.5, 7]) == [
        ORPHAN, "forward 1", "forward 1", ORPHAN]


def test_a_flood_of_orphans_is_bounded_and_crowds_nothing_out(judge, replay, version):
    orphan, at = pieces(version, 0, 80)[1], 18 if version == 4 else 60
    flood = [orphan[:at] + number.to_bytes(2, "big") + orphan[at + 2:] for number in range(9, 3009)]
    frames = [*flood, *reversed(pieces(version, 1, 80))]
    assert replay(RULES, frames)[0] == frames[-3:]
    verdicts = judge.offline(RULES, frames)
    assert verdicts[-3:] == ["forward 1"] * 3
    assert set(verdicts[:-3]) == {ORPHAN, "drop fragment-table-full"}
    assert 1000 < verdicts.count(ORPHAN) <= 1024


def test_a_rule_can_drop_later_fragments(judge, version):
    assert judge("drop fragment\n" + RULES, pieces(version, 1, 80)) == [
        "forward 2", "drop 1", "drop 1"]


def test_a_fragment_rule_also_meets_those_that_came_early(judge, version):
    first, middle, last = pieces(version, 1, 80)
    for state, later in (("new", "drop 1"), ("untracked", "forward 2")):
        assert judge(f"drop fragment state {state}\n" + RULES, [last, first, middle]) == [
            later, "forward 2", later]


def test_fragments_share_the_state_of_their_datagram(judge, version):
    opening = ETHER / ip(version, 1, 0) / UDP(sport=80, dport=1)
    rules = "forward state established\nforward state new to any port 1\n"
    assert judge(rules, [*pieces(version, 1, 80), opening, *pieces(version, 2, 80)[::-1]]) == [
        *["drop default"] * 3, "forward 2", *["forward 1"] * 3]


def test_a_fragmented_segment_can_be_acknowledged_to_its_end(judge, version):
    def from_server(flags, seq, ack):
        return ETHER / ip(version, 1, 0) / TCP(sport=80, dport=1, flags=flags, seq=seq, ack=ack)

    def data(seq):
        segment = bytes(TCP(sport=1, dport=80, flags="A", seq=seq, ack=1)) + DECOY
        return [piece(version, seq, segment, start, start + 64, proto=6) for start in (0, 64, 128)]

    size = len(DECOY)
    frames = [ETHER / ip(version) / TCP(sport=1, dport=80), from_server("SA", 0, 1),
              *data(1), from_server("A", 1, 1 + size),
              *data(1 + size)[::-1], from_server("A", 1, 1 + 2 * size),
              from_server("A", 1, 2 + 2 * size)]
    assert judge("drop state invalid\nforward\n", frames) == ["forward 2"] * 10 + ["drop 1"]


def test_a_stray_fragmented_segment_moves_no_window(judge, version):
    def tcp(src, flags, seq, ack):
        return ETHER / ip(version, src, 1 - src) / TCP(sport=1 + src, dport=2 - src, flags=flags,
                                                       seq=seq, ack=ack)

    stray = bytes(TCP(sport=1, dport=2, flags="S", seq=10 ** 9)) + DECOY
    frames = [tcp(0, "S", 0, 0), tcp(1, "SA", 0, 1), tcp(0, "A", 1, 1),
              piece(version, 1, stray, 0, 64, proto=6), piece(version, 1, stray, 64, 999, proto=6)]
    for seq in range(1, 20000, 1000):
        frames += [tcp(0, "A", seq, 1) / Raw(bytes(1000)), tcp(1, "A", 1, seq + 1000)]
    assert set(judge("drop state invalid\nforward\n", frames)) == {"forward 2"}
