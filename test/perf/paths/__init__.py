"""The workloads of ./dev bench path. Every module in this folder is loaded, and adds its own."""
import ipaddress
import lzma
import struct
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from workloads import WEIR, output

FRAMES = 8000
# Of the last 32 bits of each address, in an untagged frame.
SRC, DST, SRC6, DST6 = 26, 30, 34, 50
SYN, ACK = 0x02, 0x10


class Unavailable(Exception):
    """The workload needs data or privileges that are not there."""


@dataclass
class Vary:
    """Makes each frame stand for `copies` frames, which differ in one address. See vary/vary.c."""

    copies: int
    # Where that address lies, for each port.
    offsets: tuple[int, int] = (SRC, DST)


@dataclass
class Setup:
    rules: Path
    # What each of the two ports receives, over and over. One list may be empty.
    frames: tuple[Sequence[bytes], Sequence[bytes]]
    options: Sequence[str] = ()
    ports: tuple[str, str] = ("lan", "wan")
    vary: Vary | None = None
    # Words before Weir's command, such as nsenter's. They must end in an exec.
    prefix: Sequence[str] = ()
    # Gets each forwarders.Forwarder once it runs, before it warms up.
    started: Callable[[Any], None] = lambda forwarder: None
    # Gets Weir after its turns, and raises forwarders.Failure if it did not do the work.
    check: Callable[[Any], None] = lambda weir: None

    @property
    def warm_up_packets(self) -> int:
        return 3 * sum(map(len, self.frames)) * (self.vary.copies if self.vary else 1)


@dataclass
class Bench:
    """What a workload is made with. The folder and the stack last until it has been measured."""

    folder: Path
    data: list[Path]
    cleanup: ExitStack

    def write(self, name: str, text: str) -> Path:
        (self.folder / name).write_text(text)
        return self.folder / name

    def public(self, name: str) -> str:
        """The text of a file under --data, which may be packed."""
        for folder in self.data:
            for path in folder.rglob(name):
                return path.read_text()
            for path in folder.rglob(name + ".xz"):
                return lzma.decompress(path.read_bytes()).decode()
        raise Unavailable(f"no --data folder has {name}")

    def frames_for(self, rules: Path, *options: str) -> list[bytes]:
        capture = self.folder / "generated.pcap"
        output(WEIR, "gen", "pcap", "--rules", rules, "--count", FRAMES, "--output", capture,
               *options)
        data, offset, frames = capture.read_bytes(), 24, []
        while offset < len(data):
            length, = struct.unpack_from("<I", data, offset + 8)
            frames.append(data[offset + 16:offset + 16 + length])
            offset += 16 + length
        return frames


WORKLOADS: dict[str, Callable[[Bench], Setup]] = {}


def workload(make: Callable[[Bench], Setup]) -> Callable[[Bench], Setup]:
    """The function's name and its one line of documentation are the workload's."""
    WORKLOADS[make.__name__.replace("_", "-")] = make
    return make


def write_pcap(path: Path, frames: Sequence[bytes]) -> Path:
    path.write_bytes(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(
        struct.pack("<IIII", 0, 0, len(frame), len(frame)) + frame for frame in frames))
    return path


def checksum(data: bytes) -> bytes:
    return (-int.from_bytes(data, "big") % 0xFFFF).to_bytes(2, "big")


def ip_frame(src: str, dst: str, proto: int, payload: bytes, checksum_at: int) -> bytes:
    """From 02:00:00:00:00:01 to 02:00:00:00:00:02, with right checksums, padded to 60 bytes."""
    addresses = ipaddress.ip_address(src).packed + ipaddress.ip_address(dst).packed
    total = checksum(addresses + struct.pack("!HH", proto, len(payload)) + payload)
    payload = payload[:checksum_at] + total + payload[checksum_at + 2:]
    if ":" in src:
        header = struct.pack("!HIHBB", 0x86DD, 6 << 28, len(payload), proto, 64)
    else:
        start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(payload), 0x4000, 64, proto)
        header = b"\x08\x00" + start + checksum(start + addresses)
    return (bytes.fromhex("020000000002020000000001") + header + addresses + payload).ljust(
        60, b"\0")


def tcp_frame(src: str, dst: str, ports: tuple[int, int], flags: int = ACK,
              numbers: tuple[int, int] = (1, 1)) -> bytes:
    """`numbers` are the sequence and acknowledgement numbers."""
    return ip_frame(src, dst, 6, struct.pack("!HHIIBBHI", *ports, *numbers, 0x50, flags, 65535, 0),
                    16)


def udp_frame(src: str, dst: str, ports: tuple[int, int]) -> bytes:
    return ip_frame(src, dst, 17, struct.pack("!HHHH", *ports, 8, 0), 6)


def tagged(frame: bytes, vlan: int) -> bytes:
    return frame[:12] + struct.pack("!HH", 0x8100, vlan) + frame[12:]
