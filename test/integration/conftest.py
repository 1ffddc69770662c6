"""Fixtures that start Weir and networks, and take them down after the test."""
import os

import pytest

from faulty import make_switches
from harness import Firewall, Wire, can_make_namespaces, read_pcap, write_pcap


@pytest.fixture
def start(weir, tmp_path_factory):
    """start(rules, ports, *options) returns a Firewall that is ready. `rules` is text or a Path."""
    started = []

    def start_firewall(rules, ports, *options, namespace=None):
        folder = tmp_path_factory.mktemp("run")
        started.append(Firewall(weir.path, folder, rules, ports, options, namespace))
        started[-1].wait_for_log("ready: ")
        return started[-1]

    yield start_firewall
    for firewall in started:
        firewall.kill()
    # A crash or a sanitizer's report fails the test, also after its last look at that Weir.
    for firewall in started:
        assert firewall.may_crash or firewall.process.returncode in (0, 1, -9, -15), firewall.log


@pytest.fixture
def no_quarantine(monkeypatch):
    """For a test of resident memory: AddressSanitizer would hold back what is freed."""
    monkeypatch.setenv("ASAN_OPTIONS", os.environ.get("ASAN_OPTIONS", "") + ":quarantine_size_mb=0")


@pytest.fixture
def faults(weir, build, tmp_path, monkeypatch):
    """Makes `start` run a Weir that can be made to fail, and returns its switches."""
    monkeypatch.setattr(weir, "path", build / "test/unit/faults/faulty_weir")
    monkeypatch.setenv("WEIR_FAULTS", str(tmp_path / "switches"))
    return make_switches(tmp_path / "switches")


@pytest.fixture
def make_wire():
    if not can_make_namespaces():
        pytest.skip("network namespaces need root")
    wires = []

    def make(**options):
        wires.append(Wire(**options))
        return wires[-1]

    yield make
    for made in wires:
        made.close()


@pytest.fixture
def wire(make_wire):
    """Join its halves with start(rules, wire.ports, namespace=wire.middle)."""
    return make_wire()


@pytest.fixture
def replay(start, tmp_path_factory):
    """replay(rules, frames, *options) feeds port lan. Returns what left wan, and the counters."""
    def replay_frames(rules, frames, *options):
        folder = tmp_path_factory.mktemp("replay")
        ports = [f"lan=net_pcap0,rx_pcap={write_pcap(folder / 'in.pcap', frames)}",
                 f"wan=net_pcap1,tx_pcap={folder / 'out.pcap'}"]
        counters = start(rules, ports, "--exit-idle=0.2", *options).wait()
        return read_pcap(folder / "out.pcap"), counters

    return replay_frames
