"""Frames and questions for the tests of saved and shared state."""
import socket
import struct

from traffic import Connection

SYN, ACK, FIN, RST = 2, 16, 1, 4
# No connection can be picked up in mid-stream. Port 23 bans its caller.
RULES = """set banned dynamic timeout 1hour size 1000
drop from @banned
drop proto tcp to any port 23 add-src @banned
forward state established
forward proto tcp flags syn/syn,ack state new
forward proto udp to any port 53
"""


def checksum(data):
    return struct.pack("!H", 0xFFFF - sum(struct.unpack(f"!{len(data) // 2}H", data)) % 0xFFFF)


def tcp(source, target, flags, seq=0, ack=0):
    """The ends are pairs of an address, of either family, and a port."""
    v6 = ":" in source[0]
    addresses = b"".join(socket.inet_pton(socket.AF_INET6 if v6 else socket.AF_INET, end[0])
                         for end in (source, target))
    segment = struct.pack("!HHIIBBH", source[1], target[1], seq, ack, 0x50, flags, 1000)
    segment += checksum(addresses + struct.pack("!HH", 6, 20) + segment) + bytes(2)
    if v6:
        header = bytes.fromhex("86dd 60000000 0014 06 40")
    else:
        header = bytes.fromhex("45000028 00000000 4006")
        header = b"\x08\x00" + header + checksum(header + addresses)
    return bytes.fromhex("020000000002 020000000001") + header + addresses + segment


def ends(port):
    """Odd ports are in IPv6."""
    client, server = ("fd00::1", "fd00::2") if port % 2 else ("10.0.0.1", "10.0.0.2")
    return (client, port), (server, 80)


def handshakes(ports):
    return [frame for client, server in map(ends, ports)
            for frame in (tcp(client, server, SYN), tcp(server, client, SYN | ACK, 0, 1),
                          tcp(client, server, ACK, 1, 1))]


def answers(ports, seq=1):
    return [tcp(server, client, ACK, seq, 1) for client, server in map(ends, ports)]


def offence(address):
    return tcp((address, 1), ("fd00::2" if ":" in address else "10.0.0.2", 23), SYN)


def flows(firewall):
    """The state of each flow, by its client's port."""
    return {flow["src_port"]: flow["state"] for flow in Connection(firewall).ask("flows")}


def established(ports):
    return dict.fromkeys(ports, "established")


def banned(firewall):
    """The seconds left, by address."""
    return {item["entry"]: item["expires_seconds"]
            for item in firewall.ctl("set", "banned", "list")}
