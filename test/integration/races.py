"""More workers than cores, while the rules change. `./dev races` runs it under ThreadSanitizer."""
import contextlib
import os

import pytest

from harness import wait_for
from traffic import Connection, looping_ports, udp

pytestmark = pytest.mark.concurrent
WORKERS = 8
RULES = """set blocked { 192.0.2.1 }
drop from @blocked
drop proto udp to any port 2
continue limit 100/s log
forward state established
forward
"""


@pytest.fixture
def firewall(faults, start, tmp_path):
    """Each worker gets the same flows, which are more than the table holds."""
    frames = [udp(1 + flow % 3, src_port=flow) for flow in range(300)]
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cpus)[:2])
    try:
        return start(RULES, looping_ports(tmp_path, frames, WORKERS), f"--workers={WORKERS}",
                     "--max-flows=64", "--descriptors=512", "--engine=forest")
    finally:
        os.sched_setaffinity(0, cpus)


def churn(firewall):
    control = Connection(firewall)
    wait_for(lambda: all(worker["rx"] for worker in control.ask("stats")["workers"]), "traffic")
    for turn in range(5):
        control.change({"op": "add", "name": "extra", "rule": "drop to any port 3 limit 1000/s"},
                       {"op": "set-add", "set": "blocked", "addresses": [f"192.0.2.{turn + 2}"]})
        for command in ("rules", "top", "flows", "flush-flows", "reload"):
            control.ask(command)
        control.change({"op": "delete", "name": "extra"})


def test_swaps_overlays_counters_and_flows_do_not_race(firewall):
    churn(firewall)
    assert firewall.stop()["drops"]["rule"]
    assert "ThreadSanitizer" not in firewall.log


def test_without_the_grace_period_they_do(faults, firewall):
    faults.no_grace = firewall.may_crash = True
    with contextlib.suppress(OSError, ValueError):
        churn(firewall)
    firewall.wait_for_log("SUMMARY: ThreadSanitizer")
