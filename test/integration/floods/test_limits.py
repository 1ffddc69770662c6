"""Rates, for a whole rule and for each source."""
from scapy.layers.inet import UDP

from verdicts import ETHER, ip


def passed(verdicts):
    return [verdict.startswith("forward") for verdict in verdicts]


def test_a_bucket_never_holds_more_than_its_burst(judge):
    frame = ETHER / ip(4) / UDP()
    for start in range(1000, 1060, 7):
        times = [start + second for second in range(122)]
        verdicts = judge.offline("forward limit 1/min burst 1\n", [frame] * 122, times=times)
        assert [time - start for time, ok in zip(times, passed(verdicts)) if ok] == [0, 60, 120]
