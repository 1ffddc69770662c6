#!/usr/bin/python3
"""The control core: a start with saved rules, a list of a million, and `status` under long jobs.

Each job runs while a second connection asks for `status` every 5 ms. The ports carry no traffic.
"""
import json
import os
import random
import socket
import sys
import tempfile
import threading
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path

TESTS = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(TESTS / "integration"))
from harness import Firewall  # noqa: E402
from traffic import IDLE_PORTS, Connection  # noqa: E402

WEIR = Path(os.environ.get("WEIR_BUILD", TESTS.parent / "build")) / "app" / "weir"
RULES = 'set bad { 192.0.2.1 }\nchain c {\ndrop proto icmp\n}\ndrop from @bad\nforward\n'


def add(serial: int) -> dict[str, str]:
    return {"op": "add", "name": f"r{serial}",
            "rule": f"drop from {socket.inet_ntoa((0x0A000000 + 3 * serial).to_bytes(4, 'big'))}"}


def start(folder: Path, saved: int) -> Firewall:
    (state := folder / f"state{saved}").mkdir()
    (state / "changes.jsonl").write_text(
        json.dumps({"version": 1, "changes": [add(serial) for serial in range(saved)]}) + "\n")
    began = time.monotonic()
    firewall = Firewall(WEIR, folder, RULES, IDLE_PORTS,
                        ["--idle-sleep=1000", "--state-dir", state, "--metrics=0"])
    firewall.wait_for_log("ready")
    print(f"| start with {saved:,} saved rules | {time.monotonic() - began:.2f} | |")
    return firewall


def measure(firewall: Firewall, title: str, job: Callable[[], object]) -> None:
    control, waits, done = Connection(firewall), [], threading.Event()

    def ask() -> None:
        while not done.wait(0.005):
            began = time.monotonic()
            control.ask("status")
            waits.append(time.monotonic() - began)

    (asker := threading.Thread(target=ask)).start()
    began = time.monotonic()
    try:
        job()
    finally:
        seconds = time.monotonic() - began
        done.set()
        asker.join()
    print(f"| {title} | {seconds:.2f} | {1e3 * max(waits, default=0):.0f} |")


def main() -> None:
    print("| job | seconds | slowest `status`, ms |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder, chance = Path(scratch), random.Random(1)
        (feed := folder / "feed").write_text(
            "".join(socket.inet_ntoa(chance.randbytes(4)) + "\n" for _ in range(1000000)))
        batch = "".join(f"set bad add 172.{16 + i // 65536}.{i // 256 % 256}.{i % 256}\n"
                        for i in range(0, 30000, 2))
        for saved in 0, 25000, 50000:
            start(folder, saved).stop()
        for saved in 1, 100000:
            firewall = start(folder, saved)
            metrics = firewall.log.split("metrics at ")[1].split()[0]
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

            def ctl(*words: object, **options: object) -> Callable[[], object]:
                return lambda: firewall.ctl(*words, json_output=False, **options)

            try:
                measure(firewall, "replace a list with 1,000,000",
                        ctl("set", "bad", "replace", feed))
                measure(firewall, "list them", ctl("set", "bad", "list"))
                if saved > 1:
                    measure(firewall, "a batch of 15,000", ctl("batch", input=batch))
                    measure(firewall, "a wide change", ctl("add", "jump c"))
                    measure(firewall, "reload", ctl("reload"))
                    measure(firewall, "list the changes", ctl("changes"))
                    measure(firewall, "list the rules", ctl("rules"))
                    measure(firewall, "a scrape", lambda: direct.open(metrics).read())
                    measure(firewall, "flush the changes", ctl("changes", "flush"))
            finally:
                firewall.kill()


if __name__ == "__main__":
    main()
