"""A looping flood: who is doing it, as `ctl top` tells, and what it costs in memory."""
import random

import pytest

from forged import source, tcp, udp
from harness import wait_for, write_pcap


def test_top_finds_the_heavy_among_forged_sources(start, tmp_path):
    frames = ([udp(source(4, i), "10.9.9.9", 123, 1024 + i) for i in range(500)]
              + [udp("2001:db8::66", dport=53)] * 190 + [tcp("10.0.0.7", dport=443)] * 10)
    random.Random(1).shuffle(frames)
    capture = write_pcap(tmp_path / "in.pcap", frames)
    firewall = start("drop proto udp\nforward\n",
                     [f"lan=net_pcap0,rx_pcap={capture},infinite_rx=1", "wan=net_null0,no-rx=1"])

    def heaviest():
        rows = firewall.ctl("top", "--frames", 1, "--interval", 0.5)["heaviest"]
        first = {}
        for row in rows:
            first.setdefault((row["verdict"], row["by"]), row)
        return len(first) == 8 and first

    first = wait_for(heaviest, "samples of both kinds")
    assert {place: row["key"] for place, row in first.items()} == {
        ("dropped", "source"): "2001:db8::66", ("dropped", "destination"): "10.9.9.9",
        ("dropped", "port"): "udp/53", ("dropped", "source-port"): "udp/123",
        ("forwarded", "source"): "10.0.0.7", ("forwarded", "destination"): "10.0.0.2",
        ("forwarded", "port"): "tcp/443", ("forwarded", "source-port"): "tcp/1000"}
    assert (first["dropped", "destination"]["pps"] / first["forwarded", "source"]["pps"]
            == pytest.approx(50, rel=0.5))
    shown = firewall.ctl("top", "--frames", 1, "--interval", 0.1, json_output=False).stdout
    assert "10.9.9.9" in shown


def test_memory_stays_flat_while_every_table_overflows(start, tmp_path, no_quarantine):
    frames = [frame for i in range(200) for frame in (
        tcp(source(4, i), dport=443), tcp(source(6, i), dport=23), udp(source(4, i)))]
    capture = write_pcap(tmp_path / "in.pcap", frames)
    firewall = start("set banned dynamic timeout 1hour size 10\n"
                     "drop proto tcp to any port 23 add-src @banned\nsynproxy proto tcp\n"
                     "reject limit 1/hour burst 1 per src size 10\n",
                     [f"lan=net_pcap0,rx_pcap={capture},infinite_rx=1", "wan=net_null0,no-rx=1"])

    def resident_after(packets):
        enough = firewall.ctl("stats")["rx"] + packets
        wait_for(lambda: firewall.ctl("stats")["rx"] > enough, "the flood")
        return firewall.resident_kib()

    before = resident_after(100_000)
    # The samples of `top` take their pages as they first fill.
    assert resident_after(1_000_000) - before < 2048
    stats = firewall.ctl("stats")
    assert stats["meters"]["evicted"] and stats["dynamic_sets"][0]["evicted"]
    assert stats["cookies"]["made"] and not stats["flows"]["created"]
