"""Writes the demo's capture: a voice call, among three floods against conf/flood.rules."""
import random
import struct
import sys
from pathlib import Path

from paths import SYN, ip_frame, tcp_frame, write_pcap

SERVER = "192.0.2.10"


def datagram(src: str, dst: str, ports: tuple[int, int], size: int) -> bytes:
    return ip_frame(src, dst, 17, struct.pack("!HHHH", *ports, 8 + size, 0) + bytes(size), 6)


def forged() -> str:
    return f"100.{random.randrange(64, 128)}.{random.randrange(256)}.{random.randrange(1, 255)}"


frames = []
for port in range(20000, 21000):
    frames += [datagram("198.51.100.7", "192.0.2.20", (5004, 5004), 172),
               tcp_frame(forged(), SERVER, (port, 443), SYN, (random.getrandbits(32), 0)),
               datagram(forged(), SERVER, (123, port), 468),
               tcp_frame("203.0.113.66", SERVER, (port, 22), SYN, (port, 0))]
write_pcap(Path(sys.argv[1]), frames)
