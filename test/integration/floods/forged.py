"""Many frames quickly, and the commands of peers.py."""
import ipaddress
import struct
import sys
from pathlib import Path

PEER = [sys.executable, "-B", Path(__file__).with_name("peers.py")]
SYN, ACK = 0x02, 0x10


def checksum(data):
    return (-int.from_bytes(data, "big") % 0xFFFF).to_bytes(2, "big")


def source(version, number):
    return str(ipaddress.ip_address("100.64.0.0" if version == 4 else "2001:db8::") + number)


def frame(src, dst, proto, body, checksum_at):
    addresses = ipaddress.ip_address(src).packed + ipaddress.ip_address(dst).packed
    total = checksum(addresses + struct.pack("!HH", proto, len(body)) + body)
    if ":" in src:
        header = struct.pack("!HIHBB", 0x86DD, 6 << 28, len(body), proto, 64)
    else:
        start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(body), 0x4000, 64, proto)
        header = b"\x08\x00" + start + checksum(start + addresses)
    return (bytes.fromhex("020000000001020000000002") + header + addresses + body[:checksum_at]
            + total + body[checksum_at + 2:])


def udp(src, dst=None, sport=1000, dport=53, size=0):
    dst = dst or ("fd00::2" if ":" in src else "10.0.0.2")
    return frame(src, dst, 17, struct.pack("!HHHH", sport, dport, 8 + size, 0) + bytes(size), 6)


def tcp(src, dst=None, sport=1000, dport=80, flags=SYN, seq=1, ack=0):
    dst = dst or ("fd00::2" if ":" in src else "10.0.0.2")
    return frame(src, dst, 6,
                 struct.pack("!HHIIBBHI", sport, dport, seq, ack, 0x50, flags, 65535, 0), 16)
