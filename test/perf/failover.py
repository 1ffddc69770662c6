#!/usr/bin/python3
"""Saving and sharing flows: the gap in a restart, the cost of a peer, and a failover.

It needs root. All traffic stays in network namespaces that it makes.
"""
import argparse
import contextlib
import os
import re
import socket
import statistics
import struct
import sys
import tempfile
import time
from pathlib import Path

from workloads import WEIR, row, table

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT / "test/integration"), str(ROOT / "test/integration/sync")]

from harness import Firewall, Namespace, Wire, wait_for, write_pcap  # noqa: E402
from pair import Pair, inside, write_key  # noqa: E402
from traffic import IDLE_PORTS, Connection, udp  # noqa: E402

RULES = "forward state new,established\n"
LASTING = "--timeouts=udp=3600"
RUNS = 5


def new_flows(count):
    """Records of a capture. The ports differ, so the IP checksum stays right."""
    frame = udp(1, payload=bytes(18))
    head = struct.pack("<IIII", 0, 0, len(frame), len(frame)) + frame[:34]
    return b"".join(head + struct.pack("!HH", 1 + i % 60000, 1 + i // 60000) + frame[38:]
                    for i in range(count))


def launch(stack, folder, ports, options, namespace):
    folder.mkdir(exist_ok=True)
    firewall = Firewall(WEIR, folder, RULES, ports, [LASTING, *options], namespace)
    stack.callback(firewall.kill)
    return firewall


def active(firewall):
    return Connection(firewall).ask("stats")["flows"]["active"]


def gap_in_a_restart(firewall, again, wire):
    """Sends a frame each millisecond. Returns the new Weir, and the longest time without one."""
    ipv4 = socket.htons(0x800)
    left, right = (inside(end, socket.socket, socket.AF_PACKET, socket.SOCK_RAW, ipv4)
                   for end in (wire.left, wire.right))
    right.setblocking(False)
    arrivals, successor, started = [], None, 0
    while not successor or arrivals[-1] < started + 0.01 or "ready: " not in successor.log:
        left.sendto(udp(1), ("eth0", 0))
        time.sleep(0.001)
        with contextlib.suppress(BlockingIOError):
            while right.recv(99):
                arrivals.append(time.monotonic())
                if len(arrivals) == 10:
                    firewall.process.terminate()
        if not successor and firewall.process.poll() is not None:
            successor, started = again(), time.monotonic()
    left.close()
    right.close()
    return successor, max(b - a for a, b in zip(arrivals, arrivals[1:]))


def restarts(scratch, count):
    table("From SIGTERM to forwarding again, on veth", "driver", "flows", "gap, ms", "file, MB")
    for workers, flows in ((1, 0), (2, 0), (1, count)):
        with contextlib.ExitStack() as stack, contextlib.closing(Wire()) as wire:
            folder = Path(tempfile.mkdtemp(dir=scratch))
            options = ["--state-dir", folder, f"--max-flows={count + 1000}", "--idle-sleep=100"]
            with open(write_pcap(folder / "in.pcap", []), "ab") as capture:
                capture.write(new_flows(flows))
            launch(stack, folder, [f"net_pcap0,rx_pcap={capture.name}", IDLE_PORTS[1]],
                   [*options, "--exit-idle=0.1"], wire.middle).wait()

            def again():
                return launch(stack, folder, wire.ports, [*options, f"--workers={workers}"],
                              wire.middle)
            firewall, gaps, drivers = again(), [], set()
            for _ in range(RUNS):
                firewall.wait_for_log("ready: ")
                time.sleep(1)
                firewall, gap = gap_in_a_restart(firewall, again, wire)
                gaps.append(gap)
                drivers |= {port["driver"] for port in firewall.ctl("status")["ports"]}
            assert active(firewall) >= flows
            row(", ".join(sorted(drivers)), f"{flows:,}", f"{statistics.median(gaps) * 1000:.0f}",
                f"{(folder / 'flows').stat().st_size / 1e6:.0f}")


def cpu_seconds(firewall, name):
    return sum(int((task / "schedstat").read_text().split()[0]) / 1e9
               for task in Path(f"/proc/{firewall.process.pid}/task").iterdir()
               if re.search(name, (task / "comm").read_text()))


def share(scratch, records, count, rate, with_peer):
    """The worker reads a pipe, and so uses the CPU only while it has packets."""
    with contextlib.ExitStack() as stack, contextlib.closing(Namespace()) as namespace:
        folder = Path(tempfile.mkdtemp(dir=scratch))
        namespace.run("ip link set lo up")
        os.mkfifo(folder / "pipe")
        pipe = stack.enter_context(open(folder / "pipe", "r+b", buffering=0))
        pipe.write(write_pcap(folder / "empty", []).read_bytes())
        key = write_key(folder / "key")
        boxes = [launch(stack, folder / str(own), [port, IDLE_PORTS[1]],
                        [f"--max-flows={count + 1000}", "--idle-sleep=10000"] + with_peer * [
                            f"--peer-listen=127.0.0.{own}", f"--peer=127.0.0.{3 - own}",
                            f"--peer-key={key}"], namespace)
                 for own, port in [(1, f"net_pcap0,rx_pcap={pipe.name}"),
                                   (2, IDLE_PORTS[0])][:1 + with_peer]]
        for box in boxes:
            box.wait_for_log("a full copy has come" if with_peer else "ready: ")
        control, lag = Connection(boxes[0]), 0
        step, start = len(records) // count * rate // 1000, time.monotonic()
        for millisecond, at in enumerate(range(0, len(records), step)):
            time.sleep(max(0, start + millisecond / 1000 - time.monotonic()))
            pipe.write(records[at:at + step])
            if with_peer and millisecond % 50 == 0:
                lag = max(lag, control.ask("status")["peer"]["lag_seconds"])
        seconds = time.monotonic() - start
        wait_for(lambda: active(boxes[-1]) > count - 64)
        copies = control.ask("stats")["peer"]["copies_sent"] - 1 if with_peer else 0
        return (count / seconds, cpu_seconds(boxes[0], "worker") / count * 1e9,
                cpu_seconds(boxes[0], "weir-send") / seconds * 100,
                cpu_seconds(boxes[-1], "weir-receive") / seconds * 100, lag * 1000, copies)


def sharing(scratch, count, rate):
    table("New flows at a steady rate", "peer", "flows a second", "worker, ns a flow",
          "sender, % of a core", "receiver, % of a core", "longest lag, ms",
          "copies after falling behind")
    records = new_flows(count)
    turns = [[share(scratch, records, count, rate, with_peer) for with_peer in (False, True)]
             for _ in range(3)]
    for name, results in zip(("no", "yes"), zip(*turns)):
        columns = list(zip(*results))
        row(name, *(f"{statistics.median(column):,.0f}" for column in columns[:4]),
            *(f"{max(column):.0f}" for column in columns[4:]))


def failover(scratch):
    table("kill -9 under 1,000 translated connections",
          "failovers", "median gap, ms", "longest, ms")
    with contextlib.ExitStack() as stack:
        pair = Pair(stack, WEIR, ROOT / "conf", Path(tempfile.mkdtemp(dir=scratch)))
        pair.connect(1000)
        gaps = [pair.fail_over() * 1000 for _ in range(RUNS)]
        row(RUNS, f"{statistics.median(gaps):.0f}", f"{max(gaps):.0f}")


def main():
    parser = argparse.ArgumentParser(prog="./dev bench failover", description=__doc__)
    parser.add_argument("--only", choices=["restart", "share", "failover"])
    parser.add_argument("--flows", type=int, default=1_000_000, help="default: %(default)s")
    parser.add_argument("--rate", type=int, default=200_000, help="default: %(default)s")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name, measure in (("restart", lambda: restarts(scratch, options.flows)),
                              ("share", lambda: sharing(scratch, options.flows, options.rate)),
                              ("failover", lambda: failover(scratch))):
            if options.only in (None, name):
                measure()


if __name__ == "__main__":
    main()
