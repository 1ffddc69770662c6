"""dpdk-testpmd and `weir run` on looping captures. Each is stopped between its turns."""
import json
import os
import signal
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paths import Setup, write_pcap
from workloads import BUILD

CPUS = sorted(os.sched_getaffinity(0))
PATIENCE = 120
# Weir sizes its pool by its rings, and each looping frame holds an mbuf.
DESCRIPTORS = 8192
MBUFS = 32768
# On small pages each mbuf starts a page, so that all compete for a few sets of the caches.
FREE_PAGES = Path("/sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages")
HUGE = FREE_PAGES.exists() and int(FREE_PAGES.read_text()) >= 512


class Failure(Exception):
    """A forwarder did not start, or did not do what the workload is about."""


@dataclass
class Turn:
    received: int
    sent: int
    mpps: float


class Forwarder:
    def __init__(self, process: subprocess.Popen[bytes], folder: Path) -> None:
        self.process, self.folder = process, folder
        self.turns: list[Turn] = []
        self._telemetry = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._telemetry.settimeout(PATIENCE)
        self._worker = Path()

    def _wait(self, deadline: float) -> None:
        if self.process.poll() is not None or time.monotonic() > deadline:
            raise Failure("it does not forward:\n" + (self.folder / "log").read_text()[-1000:])
        time.sleep(0.02)

    def _counts(self) -> tuple[int, int]:
        """Both programs answer DPDK's telemetry, with the driver's own counters."""
        received = sent = 0
        for port in 0, 1:
            self._telemetry.send(f"/ethdev/stats,{port}".encode())
            stats = json.loads(self._telemetry.recv(1 << 16))["/ethdev/stats"] or {}
            received += stats.get("ipackets", 0)
            sent += stats.get("opackets", 0)
        return received, sent

    def warm_up(self, setup: Setup) -> None:
        deadline = time.monotonic() + PATIENCE
        while self._telemetry.connect_ex(str(self.folder / "dpdk/rte/dpdk_telemetry.v2")):
            self._wait(deadline)
        self._telemetry.recv(1 << 16)
        # Reading a port's counters is not safe while the port is being set up.
        while not self._find_worker():
            self._wait(deadline)
        setup.started(self)
        enough = self._counts()[0] + setup.warm_up_packets
        while self._counts()[0] < enough:
            self._wait(deadline)
        self.process.send_signal(signal.SIGSTOP)

    def _find_worker(self) -> bool:
        """The one thread on the last CPU that keeps busy. The EAL names it after its lcore."""
        for thread in Path(f"/proc/{self.process.pid}/task").glob("*"):
            try:
                if (thread / "comm").read_text().strip().endswith(("worker-1", "worker1")):
                    self._worker = thread
                    return self._cpu_nanoseconds() > 20e6
            except OSError:
                continue
        return False

    def _cpu_nanoseconds(self) -> int:
        return int((self._worker / "schedstat").read_text().split()[0])

    def _sample(self) -> tuple[int, int, int]:
        """The kernel adds to a running thread's time at each tick, so wait for one."""
        before, deadline = self._cpu_nanoseconds(), time.monotonic() + PATIENCE
        while (now := self._cpu_nanoseconds()) == before:
            if time.monotonic() > deadline:
                raise Failure("its worker has stopped")
        return now, *self._counts()

    @contextmanager
    def running(self) -> Iterator[None]:
        self.process.send_signal(signal.SIGCONT)
        yield
        self.process.send_signal(signal.SIGSTOP)

    def take_turn(self, seconds: float) -> None:
        with self.running():
            # The others have had the caches.
            time.sleep(seconds / 5)
            first = self._sample()
            time.sleep(seconds)
            nanoseconds, received, sent = (b - a for a, b in zip(first, self._sample()))
        self.turns.append(Turn(received, sent, received * 1000 / nanoseconds))

    @property
    def is_weir(self) -> bool:
        return self.folder.name != "testpmd"

    def ctl(self, *words: str) -> Any:
        program = f"/proc/{self.process.pid}/exe"
        return json.loads(subprocess.check_output(
            [program, "ctl", "--socket", self.folder / "control", "--json", *words]))

    def profile(self, path: Path) -> None:
        subprocess.run(["perf", "record", "--quiet", "--output", path, "--tid", self._worker.name,
                        "sleep", "2"], check=True)

    def close(self) -> None:
        self._telemetry.close()
        self.process.kill()
        self.process.wait()


def devices(setup: Setup, folder: Path) -> list[str]:
    """A port without a capture to write frees what it is given."""
    folder.mkdir()
    return [f"net_pcap{port},rx_pcap={write_pcap(folder / f'{port}.pcap', frames)}"
            + ",infinite_rx=1" * bool(frames) for port, frames in enumerate(setup.frames)]


def eal_options(setup: Setup) -> list[str]:
    plugin = ["-d", str(BUILD / "test/perf/vary/vary.so")] if setup.vary else []
    memory = ["--in-memory"] if HUGE else ["--no-huge", "--no-shconf"]
    return [f"--lcores=0@{CPUS[0]},1@{CPUS[-1]}", *memory, "--no-pci", *plugin]


@contextmanager
def start(command: list[str], setup: Setup, folder: Path) -> Iterator[Forwarder]:
    environment = {**os.environ, "RUNTIME_DIRECTORY": str(folder)}
    if setup.vary:
        environment["VARY"] = " ".join(map(str, (setup.vary.copies, *setup.vary.offsets,
                                                 *map(len, setup.frames))))
    with (folder / "log").open("w") as log:
        forwarder = Forwarder(subprocess.Popen(
            ["taskset", "-c", ",".join(map(str, CPUS)), *command], env=environment,
            stdin=subprocess.DEVNULL, stdout=log, stderr=log), folder)
    try:
        forwarder.warm_up(setup)
        yield forwarder
    finally:
        forwarder.close()


def testpmd(setup: Setup, folder: Path) -> AbstractContextManager[Forwarder]:
    return start(["dpdk-testpmd", *eal_options(setup), *["-m512"] * (not HUGE),
                  *(f"--vdev={device}" for device in devices(setup, folder)), "--",
                  "--forward-mode=io", "--burst=64", "--mbcache=512", f"--total-num-mbufs={MBUFS}",
                  "--no-flush-rx", "--no-mlockall", "--stats-period=3600"], setup, folder)


def weir(program: Path, setup: Setup, folder: Path) -> AbstractContextManager[Forwarder]:
    ports = [f"--port={name}={device}" for name, device in zip(setup.ports, devices(setup, folder))]
    return start([*setup.prefix, str(program), "run", "--rules", str(setup.rules), *ports,
                  f"--socket={folder / 'control'}", f"--descriptors={DESCRIPTORS}",
                  *setup.options, "--", *eal_options(setup)], setup, folder)
