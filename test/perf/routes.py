#!/usr/bin/python3
"""How soon Linux's routes are in force in Weir: a full table, single changes, and a restart."""
# need: iproute2
import argparse
import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import router
from workloads import WEIR, row, table

PATIENCE = 120


class Weir:
    def __init__(self, process: subprocess.Popen[bytes], socket: Path) -> None:
        self.process, self.socket = process, socket

    def prefixes(self) -> int:
        answer = subprocess.run([WEIR, "ctl", "--socket", self.socket, "--json", "status"],
                                capture_output=True)
        routing = json.loads(answer.stdout)["routing"] if answer.returncode == 0 else {}
        return routing.get("ipv4_prefixes", 0) + routing.get("ipv6_prefixes", 0)

    def seconds_until(self, least: int, most: float = float("inf")) -> float:
        start = time.monotonic()
        while not least <= self.prefixes() <= most:
            if self.process.poll() is not None or time.monotonic() > start + PATIENCE:
                sys.exit(f"Weir has {self.prefixes()} prefixes, and not {least}")
        return time.monotonic() - start

    def mebibytes(self) -> int:
        found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())
        return int(found[1]) >> 10 if found else 0


@contextmanager
def start(box: router.Box, folder: Path) -> Iterator[Weir]:
    (folder / "rules").write_text("default forward\n")
    with subprocess.Popen(
            [*box.prefix, WEIR, "run", "--route", "--rules", folder / "rules", "--idle-sleep=1000",
             "--socket", folder / "socket", "--port=lan=net_null0,no-rx=1",
             "--port=wan=net_null1,no-rx=1"], stdout=subprocess.DEVNULL) as process:
        try:
            yield Weir(process, folder / "socket")
        finally:
            process.terminate()


def measure(box: router.Box, folder: Path, routes: list[str]) -> None:
    with start(box, folder) as weir:
        row("start, without the table", f"{weir.seconds_until(1):.2f} s")
        time.sleep(2)
        total, memory, began = weir.prefixes() + len(routes), weir.mebibytes(), time.monotonic()
        box.ip(routes)
        loading, lag = time.monotonic() - began, weir.seconds_until(total)
        row("Linux takes the table", f"{loading:.2f} s")
        row("all of it is in force, after that", f"{lag:.2f} s")
        row("memory for it", f"{weir.mebibytes() - memory} MiB")
        lags = []
        for host in range(50):
            box.ip([f"route add 10.1.1.{host}/32 via 192.0.2.2"])
            lags.append(weir.seconds_until(total + host + 1) * 1000)
        row("one more route: median, most", f"{statistics.median(lags):.0f}, {max(lags):.0f} ms")
        box.ip(["address add 172.17.0.1/24 dev wan",
                "route add 10.2.0.0/16 via 172.17.0.2 src 172.17.0.1"])
        weir.seconds_until(total + 54)
        box.ip(["address del 172.17.0.1/24 dev wan"])
        row("a route that goes with its address", f"{weir.seconds_until(0, total + 50):.2f} s")
    with start(box, folder) as weir:
        row("start, with the table", f"{weir.seconds_until(total):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(prog="./dev bench routes", description=__doc__)
    parser.add_argument("--ipv4", type=int, default=1000000, help="default: %(default)s")
    parser.add_argument("--ipv6", type=int, default=200000, help="default: %(default)s")
    options = parser.parse_args()
    if not router.can_make_box():
        sys.exit("a network namespace needs root")
    routes = router.table(4, options.ipv4) + router.table(6, options.ipv6)
    table("Each time includes one or more runs of weir ctl", "step", "result")
    with router.box() as box, tempfile.TemporaryDirectory() as folder:
        box.configure()
        measure(box, Path(folder), routes)


if __name__ == "__main__":
    main()
