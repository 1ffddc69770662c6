"""Rates, quotas and counts of connections, for a whole rule and for each source."""
import ipaddress
import random
import subprocess
import time
from collections import Counter
from fractions import Fraction

import pytest

from forged import PEER, source, tcp, udp
from harness import wait_for, write_pcap


def passed(verdicts):
    return [verdict.startswith("forward") for verdict in verdicts]


def test_a_bucket_never_holds_more_than_its_burst(judge):
    for start in range(1000, 1060, 7):
        times = [start + second for second in range(122)]
        verdicts = judge.offline("forward limit 1/min burst 1\n", [udp("10.0.0.1")] * 122,
                                 times=times)
        assert [time - start for time, ok in zip(times, passed(verdicts)) if ok] == [0, 60, 120]


def network(address, lengths):
    return ipaddress.ip_network((address, lengths[":" in address]), strict=False)


KEYS = {
    "": lambda src, dst, sport, dport: 0,
    "per src": lambda src, dst, sport, dport: src,
    "per src/30/126": lambda src, dst, sport, dport: network(src, (30, 126)),
    "per dport": lambda src, dst, sport, dport: dport,
    "per src,dst,sport": lambda src, dst, sport, dport: (src, dst, sport),
}


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("rule, rate, burst", [
    ("forward limit 5/s burst 3 {}\n", 5, 3), ("drop over 5/s burst 3 {}\nforward\n", 5, 3),
    ("forward limit 8kbit/s burst 4kbit {}\n", 8000, 4000)])
def test_buckets_agree_with_a_model(judge, key, rule, rate, burst):
    chance, now = random.Random(key), Fraction(1_700_000_000)
    frames, times, expected, buckets = [], [], [], {}
    for _ in range(1500):
        version = chance.choice((4, 6))
        fields = (source(version, chance.randrange(8)), source(version, 99 + chance.randrange(2)),
                  chance.randrange(2), chance.randrange(3))
        frames.append(udp(*fields, size=chance.randrange(200)))
        now += Fraction(chance.choice((0, 0, 0, 0, 1, 1, 4)), 64)
        times.append(float(now))
        cost = 8 * (len(frames[-1]) - 14) if "bit" in rule else 1
        level, then = buckets.get(KEYS[key](*fields), (burst, now))
        level = min(burst, level + (now - then) * rate)
        expected.append(level >= cost)
        buckets[KEYS[key](*fields)] = level - cost * expected[-1], now
    assert 0 < sum(expected) < len(expected)
    assert passed(judge.offline(rule.format(key), frames, times=times)) == expected


@pytest.mark.parametrize("version", [4, 6])
def test_forged_sources_neither_free_a_limited_one_nor_keep_a_new_one_out(judge, version):
    heavy, new = udp(source(version, 0)), udp(source(version, 1))
    frames = [heavy] * 2 + [udp(source(version, 2 + i)) for i in range(5000)] + [heavy, new, new]
    verdicts = judge("forward limit 1/hour burst 1 per src size 100\n", frames)
    assert passed(verdicts) == [True, False] + [True] * 5000 + [False, True, False]


def test_rules_share_a_meter_by_name_and_an_idle_key_may_start_afresh(judge):
    meter = "limit 1/hour burst 2 per src shared both timeout 10"
    frames = [udp("10.0.0.1"), tcp("10.0.0.1"), udp("10.0.0.1"), tcp("10.0.0.1"), udp("10.0.0.1")]
    verdicts = judge.offline(f"forward proto udp {meter}\nforward proto tcp {meter}\n", frames,
                             times=[100, 100, 109, 118, 128])
    assert passed(verdicts) == [True, True, False, False, True]


def test_a_quota_counts_ip_bytes_and_stays_spent(judge):
    sizes = [("10.0.0.1", 72), ("10.0.0.1", 72), ("10.0.0.2", 72), ("10.0.0.1", 72),
             ("10.0.0.1", 0)]
    frames = [udp(address, size=size) for address, size in sizes]
    assert passed(judge("forward quota 250 per src\n", frames)) == [True] * 3 + [False] * 2
    assert passed(judge("forward quota 300\n", frames)) == [True] * 3 + [False] * 2


@pytest.mark.concurrent
def test_a_limit_holds_across_workers_and_reloads(make_wire, start, tmp_path):
    wire = make_wire(queues=2)
    rules = "forward proto udp limit 1/day burst 50 per src name limited\n"
    firewall = start(rules, wire.ports, "--workers=2", namespace=wire.middle)
    flood = write_pcap(tmp_path / "flood.pcap", [
        udp(source(version, host), sport=port)
        for port in range(40) for host in range(2) for version in (4, 6)])
    for lap in (1, 2, 3):
        before = firewall.ctl("stats")["rx"]
        wire.left.run([*PEER, "send", flood])
        wait_for(lambda: firewall.ctl("stats")["rx"] >= before + 160, "the packets")
        firewall.reload(f"drop proto tcp to any port {lap}\n" + rules)
    assert firewall.ctl("stats")["meters"] == {"size": 1000000, "entries": 4, "evicted": 0}
    assert firewall.stop()["tx"] == 4 * 50


def test_a_rate_holds_while_two_workers_spend_it(start, tmp_path):
    capture = write_pcap(tmp_path / "in.pcap", [udp("10.0.0.1")] * 64)
    firewall = start("forward limit 2000/s burst 2000 per src\n",
                     [f"lan=net_pcap0,rx_pcap={capture},rx_pcap={capture},infinite_rx=1",
                      "wan=net_null0,no-rx=1"], "--workers=2")
    wait_for(lambda: firewall.ctl("stats")["tx"] > 2000, "the burst to be spent")
    began, before = time.monotonic(), firewall.ctl("stats")["tx"]
    wait_for(lambda: firewall.ctl("stats")["tx"] > before + 2000, "a second's worth")
    assert firewall.ctl("stats")["tx"] - before <= 2000 * (time.monotonic() - began) * 1.05 + 500


def test_connections_are_counted_for_each_source_also_within_a_burst(judge):
    frames = [tcp(source(version, host), sport=port)
              for port in range(5) for host in range(3) for version in (4, 6)]
    verdicts = judge("drop proto tcp state new connections over 2 per src\nforward\n", frames)
    assert passed(verdicts) == [True] * 12 + [False] * 18


def test_a_connection_that_ends_makes_room_also_after_a_reload(wire, start):
    rules = "reject proto tcp state new connections over 3 per src\nforward\n"
    firewall = start(rules, wire.ports, namespace=wire.middle)
    wire.right.start(*PEER, "serve", 80, stderr=subprocess.DEVNULL)
    wire.right.wait_for_listener(80)

    def hold(count):
        holder = wire.left.start(*PEER, "hold", wire.RIGHT, 80, count, stdin=subprocess.PIPE)
        return holder, int(holder.stdout.readline())

    first, got = hold(2)
    firewall.reload("drop proto udp\n" + rules)
    assert (got, hold(3)[1]) == (2, 1)
    first.stdin.close()
    wait_for(lambda: Counter(flow["state"] for flow in firewall.ctl("flows"))["time-wait"] == 2,
             "two connections to end")
    assert hold(3)[1] == 2
