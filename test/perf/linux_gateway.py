#!/usr/bin/python3
"""Linux as the gateway, on the frames and rules of the routed workloads of ./dev bench path.

One thread writes the frames into veths with sendmmsg(), and the kernel forwards them within that
call. "In all" counts the thread's whole CPU time. "Net" leaves out what the same calls cost when
the box drops every frame for its MAC address. It is the figure to set beside Weir's, which still
includes a driver. The flowtable is on if the kernel has one.
"""
# need: iproute2 nftables
import ctypes
import json
import re
import socket
import statistics
import struct
import subprocess
import sys
import time
from collections.abc import Sequence

import router
from paths import routed
from workloads import row, table

CLONE_NEWNET = 0x40000000
SOL_PACKET, PACKET_QDISC_BYPASS = 263, 20
BATCH = 1000
LIBC = ctypes.CDLL(None, use_errno=True)
FLOWTABLE = """table ip gateway {
    flowtable fast { hook ingress priority 0; devices = { lan, wan }; }
}
insert rule ip gateway forward ct state established flow add @fast
"""


class Sender:
    """Frames, ready for sendmmsg() on the far end of one of the box's veths."""

    def __init__(self, interface: str, frames: Sequence[bytes]) -> None:
        self.count = len(frames)
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.setsockopt(SOL_PACKET, PACKET_QDISC_BYPASS, 1)
        self._socket.bind((f"far-{interface}", 0))
        self._frames = ctypes.create_string_buffer(b"".join(frames))
        self._vectors = ctypes.create_string_buffer(b"".join(
            struct.pack("PN", ctypes.addressof(self._frames) + i * len(frame), len(frame))
            for i, frame in enumerate(frames)))
        vectors = ctypes.addressof(self._vectors)
        self._messages = ctypes.create_string_buffer(b"".join(
            struct.pack("PIPNPNi4xI4x", 0, 0, vectors + 16 * i, 1, 0, 0, 0, 0)
            for i in range(self.count)))

    def send(self) -> None:
        for first in range(0, self.count, BATCH):
            count = min(BATCH, self.count - first)
            if LIBC.sendmmsg(self._socket.fileno(), ctypes.byref(self._messages, 64 * first), count,
                             0) != count:
                sys.exit("the veth did not take all frames")


def nanoseconds(senders: list[Sender], box: router.Box, forwards: bool) -> float:
    """Of CPU time for each frame, as the median of several laps."""
    def sent() -> int:
        return sum(link["stats64"]["tx"]["packets"] for link in json.loads(
            box.run("ip", "-json", "-stats", "link")) if link["ifname"] in ("lan", "wan"))

    frames, laps = sum(sender.count for sender in senders), []
    for sender in senders:
        sender.send()
    before, turns = sent(), max(5, 500000 // frames)
    for _ in range(turns):
        start = time.thread_time_ns()
        for sender in senders:
            sender.send()
        laps.append((time.thread_time_ns() - start) / frames)
    if forwards and sent() - before < 0.995 * turns * frames:
        sys.exit(f"Linux forwarded only {sent() - before} of {turns * frames} frames")
    return statistics.median(laps)


def nftables_rules() -> str:
    lines = []
    for src, dst, *ports, proto, mask in re.findall(
            r"^@(\S+)\s+(\S+)\s+(\d+) : (\d+)\s+(\d+) : (\d+)\s+(\w+)/(\w+)",
            routed.classbench_rules(), re.M):
        lines.append(f"ip saddr {src} ip daddr {dst}" + f" ip protocol {proto}" * bool(int(mask, 0))
                     + "".join(f" th {side} {low}" + f"-{high}" * (low != high)
                               for side, low, high in (("sport", *ports[:2]), ("dport", *ports[2:]))
                               if (low, high) != ("0", "65535")) + " accept")
    return ("table ip gateway {\nchain forward {\ntype filter hook forward priority 0\n"
            "ct state established,related accept\nct state invalid drop\niifname wan drop\n"
            + "\n".join(lines) + "\n}\nchain postrouting {\n"
            "type nat hook postrouting priority 100\noifname wan masquerade\n}\n}\n")


def report(name: str, box: router.Box, frames: Sequence[Sequence[bytes]]) -> None:
    def senders(first_byte: bytes) -> list[Sender]:
        return [Sender(interface, [first_byte + frame[1:] for frame in part])
                for interface, part in zip(("lan", "wan"), frames)]

    whole = nanoseconds(senders(b"\x02"), box, True)
    overhead = nanoseconds(senders(b"\x06"), box, False)
    row(name, f"{1000 / whole:.2f}", f"{1000 / (whole - overhead):.2f}")


def main() -> None:
    if sys.argv[1:]:
        sys.exit(__doc__)
    if not router.can_make_box() or LIBC.unshare(CLONE_NEWNET):
        sys.exit("a network namespace needs root")
    box = router.Box([])
    box.configure("link add far-{0} up type veth peer name {0}")
    box.run("sysctl", "-q", "net.ipv4.ip_forward=1", "net.ipv4.conf.all.rp_filter=0",
            "net.ipv4.conf.lan.rp_filter=0", "net.ipv4.conf.wan.rp_filter=0")
    box.run("nft", "-f", "-", text=nftables_rules())
    fast = subprocess.run(["nft", "-f", "-"], input=FLOWTABLE, text=True,
                          stderr=subprocess.DEVNULL).returncode == 0
    table(f"Linux {'with' if fast else 'without'} a flowtable, Mpps for each CPU", "workload",
          "in all", "net")
    report("masquerade", box, routed.conversations())
    box.run("nft", "flush", "ruleset")
    box.ip(router.table(4, routed.ROUTES))
    report("routed", box, [routed.scattered(1000000)])


if __name__ == "__main__":
    main()
