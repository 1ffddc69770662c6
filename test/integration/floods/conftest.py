import sys
from pathlib import Path

import pytest

from harness import read_pcap, write_pcap

sys.path.append(str(Path(__file__).parent.parent / "datapath"))
from verdicts import Judge  # noqa: E402


@pytest.fixture
def judge(weir, replay, tmp_path):
    return Judge(weir, replay, tmp_path)


@pytest.fixture
def answers(start, tmp_path):
    """answers(rules, frames) feeds port lan, and returns what Weir sent back through it."""
    def answers_to(rules, frames):
        ports = [f"lan=net_pcap0,rx_pcap={write_pcap(tmp_path / 'in.pcap', frames)},"
                 f"tx_pcap={tmp_path / 'back.pcap'}", "wan=net_null0,no-rx=1"]
        start(rules, ports, "--exit-idle=0.2").wait()
        return read_pcap(tmp_path / "back.pcap")

    return answers_to
