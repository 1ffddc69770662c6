"""Weir on PCI devices behind an IOMMU, on the second of two sockets. `./dev machine` runs it."""
import collections
import json
import os
import re
import select
import time
from pathlib import Path

import pytest

from guest import NEAR_CPUS, NICS, PATIENCE, Guest

PAGES = "/sys/devices/system/node/node{}/hugepages/hugepages-{}kB/nr_hugepages"
SMALL, LARGE = 2048, 1048576
VFIO = "/sys/bus/pci/drivers/vfio-pci"
FRAME = bytes.fromhex("020000000002 020000000001 0800 4500002e 00000000 401166bd 0a000001 0a000002 "
                      "0fa00035 001a0000") + bytes(18)


@pytest.fixture(scope="module")
def machine(weir, tmp_path_factory):
    guest = Guest(tmp_path_factory.mktemp("guest"), Path(os.environ["WEIR_KERNEL"]), weir.path)
    try:
        guest.answer()
        guest.run(f"echo 8086 10d3 >{VFIO}/new_id; echo 'forward state new,established' >/rules")
        yield guest
    finally:
        guest.close()


@pytest.fixture
def guest(machine):
    """Leaves no Weir and no hugepage. The large one is there only for the first test."""
    yield machine
    machine.run("kill -9 $(cat /pid); while [ -s /proc/$(cat /pid)/maps ] || "
                "grep -q . /proc/$(cat /pid)/task/*/maps; do sleep 0.1; done; "
                "rm -f /dev/hugepages/*", check=False)
    for node in (0, 1):
        for size in (SMALL, LARGE):
            machine.run(f"echo 0 >{PAGES.format(node, size)}")


def wait_for_log(guest, text):
    log = guest.run(f"while ! grep -q '{text}' /log && kill -0 $(cat /pid); do sleep 0.2; done; "
                    "cat /log")
    assert text in log, log
    return log


def start(guest, options=""):
    guest.run(f": >/log; weir run --rules /rules --port lan={NICS[0]} --port wan={NICS[1]} "
              f"--idle-sleep 5000 {options} >/log 2>&1 & echo $! >/pid")
    log = wait_for_log(guest, "ready:")
    check_forwarding(guest)
    return log


def check_forwarding(guest):
    """The links take a while to come up."""
    while select.select([guest.cables[1]], [], [], 0)[0]:
        guest.receive()
    deadline = time.monotonic() + PATIENCE / 30
    while not select.select([guest.cables[1]], [], [], 0.5)[0]:
        assert time.monotonic() < deadline, guest.run("cat /log; weir ctl stats")
        guest.send(FRAME)
    assert guest.receive() == FRAME


def worker_cpus(guest):
    lines = guest.run("grep Cpus_allowed_list $(grep -l worker /proc/$(cat /pid)/task/*/status)")
    return {int(line.split()[-1]) for line in lines.splitlines()}


def follow_the_doctor(guest):
    advice = guest.run(f"weir doctor --port {NICS[0]} --port {NICS[1]}", check=False)
    guest.run(re.search(r"fix: (echo .*node1.*nr_hugepages)", advice)[1])


def test_large_pages_need_no_mount_of_their_size(guest):
    assert guest.run(f"cat {PAGES.format(1, LARGE)}") == "1\n"
    assert "without hugepages" not in start(guest)


def test_by_default_workers_and_tables_lie_near_the_nics(guest):
    follow_the_doctor(guest)
    assert "warning" not in start(guest)
    assert worker_cpus(guest) == {max(NEAR_CPUS)}


@pytest.mark.parametrize("cpus", ["-l 0,2", "-c 5", "--lcores 0@0,1@2"])
def test_the_main_lcore_may_be_given_a_node_without_hugepages(guest, cpus):
    follow_the_doctor(guest)
    start(guest, f"-- {cpus}")
    assert worker_cpus(guest) == {2}


def test_flows_and_counters_lie_on_the_workers_node(guest):
    """The control thread is on the other. The flow table is most of the ordinary memory."""
    guest.run(f"echo 128 >{PAGES.format(0, SMALL)}; echo 128 >{PAGES.format(1, SMALL)}")
    guest.run("echo 0 >/proc/sys/kernel/numa_balancing")
    start(guest, "--max-flows 3000000 -- -l 0,2")
    kib = collections.Counter()
    for line in guest.run("grep anon= /proc/$(cat /pid)/numa_maps").splitlines():
        page_kib = int(re.search(r"kernelpagesize_kB=(\d+)", line)[1])
        for node, pages in re.findall(r" N(\d)=(\d+)", line):
            kib[int(node)] += int(pages) * page_kib
    assert kib[1] > 200_000 and kib[0] < 20_000


def test_hugepages_only_on_the_far_node_give_a_warning(guest):
    guest.run(f"echo 256 >{PAGES.format(0, SMALL)}")
    assert "socket 1 has too few hugepages" in start(guest)


def test_a_nic_that_the_kernel_takes_back_is_attached_again(guest):
    follow_the_doctor(guest)
    start(guest)
    guest.run(f"echo {NICS[1]} >{VFIO}/unbind")
    wait_for_log(guest, "is gone")
    status = json.loads(guest.run("weir ctl --json status"))
    assert [port["link"] for port in status["ports"]] == [True, False]
    guest.run(f"echo {NICS[1]} >{VFIO}/bind")
    wait_for_log(guest, "attached again")
    check_forwarding(guest)
