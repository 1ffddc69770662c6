"""Linux as the reference for nftables files: a router or a bridge between tap devices.

A frame written to a tap has left by the time the write returns, so a verdict needs no waiting.
"""
import ipaddress
import os
import struct
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from harness import Namespace
from netfilter import ICMP, ICMP6, ROUTER_MAC, TCP, UDP, Packet, _open_taps

HOPS = {4: "192.0.0.254", 6: "fe80::2"}


@dataclass(frozen=True)
class Probe(Packet):
    mss: int = 0
    dont_fragment: bool = False

    def _transport(self, tag):
        body = super()._transport(tag)
        if self.proto != TCP or not self.mss:
            return body
        return body[:12] + b"\x60" + body[13:20] + struct.pack("!BBH", 2, 4, self.mss) + body[20:]

    def tagged(self, number):
        frame = bytearray(self.frame(self.ttl, b"weir" + struct.pack("!I", number)))
        if self.src.version == 6:
            return bytes(frame)
        frame[20], frame[24:26] = self.dont_fragment << 6, b"\0\0"
        header = frame[14:14 + (frame[14] & 15) * 4]
        frame[24:26] = struct.pack("!H", -int.from_bytes(header, "big") % 0xFFFF)
        return bytes(frame)

    def as_in(self, frame):
        """The packet with the addresses and ports that it left the gateway with."""
        size = len(self.src.packed)
        at = 26 if size == 4 else 22
        left = replace(self, src=ipaddress.ip_address(frame[at:at + size]),
                       dst=ipaddress.ip_address(frame[at + size:at + 2 * size]))
        at += 2 * size + self.options * (4 if size == 4 else 8)
        if self.proto in (ICMP, ICMP6):
            return replace(left, sport=struct.unpack_from("!H", frame, at + 4)[0])
        sport, dport = struct.unpack_from("!HH", frame, at)
        return replace(left, sport=sport, dport=dport) if self.proto in (TCP, UDP) else left


class Gateway:
    def __init__(self, interfaces, bridged=False):
        self.interfaces, self._bridged = list(interfaces), bridged
        self.namespace = Namespace()
        self.namespace.run(
            "cd /proc/sys/net; echo 1 >ipv4/ip_forward; echo 1 >ipv6/conf/all/forwarding; "
            "echo 0 >ipv4/conf/all/rp_filter; echo 0 >ipv4/conf/default/rp_filter; "
            "echo 1 >ipv6/conf/default/addr_gen_mode; echo 0 >netfilter/nf_conntrack_checksum")
        with ThreadPoolExecutor(1) as thread:
            self._taps = thread.submit(_open_taps, self.namespace.pid, self.interfaces).result()
        self.addresses = {name: (f"192.0.0.{i}/32", f"2001:db8:ffff::{i:x}/128")
                          for i, name in enumerate(self.interfaces, 1)}
        commands = "link set dev lo up\n" + "link add name switch up type bridge\n" * bridged
        for name, (ipv4, ipv6) in self.addresses.items():
            if bridged:
                commands += f"link set dev {name} master switch up\n"
                continue
            commands += (f"link set dev {name} address {ROUTER_MAC} up\n"
                         f"address add {ipv4} dev {name}\naddress add {ipv6} dev {name} nodad\n")
            commands += "".join(f"neighbour add {hop} lladdr 02:00:00:00:00:03 dev {name}\n"
                                for hop in HOPS.values())
        self.namespace.run("ip -batch -", input=commands)

    def load(self, path):
        """Returns the rules as nft lists them."""
        return self.namespace.run(["sh", "-ec", 'nft flush ruleset; cd "${0%/*}"; nft -f "$0"; '
                                   "nft list ruleset", path]).stdout

    def _route(self, way_in, way_out):
        """Packets go out one way, and the route back to any source is the way that they came."""
        script = "conntrack -F\n"
        for version, hop in HOPS.items():
            script += (f"ip -{version} route replace default via {hop} dev {way_in} onlink\n"
                       f"ip -{version} route replace default via {hop} dev {way_out} onlink "
                       f"table 9\nip -{version} rule delete priority 9 || true\n"
                       f"ip -{version} rule add priority 9 iif {way_in} table 9\n")
        self.namespace.run(script)

    def converse(self, packets, way_in, way_out, replies):
        """Sends the packets, and answers to them. Returns each packet, its frame, and its fate."""
        if self._bridged:  # A flooded frame would meet the rules once for each port.
            self.namespace.run(f"bridge fdb replace {ROUTER_MAC} dev {way_out} master static")
        else:
            self._route(way_in, way_out)
        sent = []

        def send(packet):
            frame, left = packet.tagged(len(sent)), None
            os.write(self._taps[way_in], frame)
            try:
                while not (left := os.read(self._taps[way_out], 2048)).endswith(frame[-8:]):
                    pass
            except BlockingIOError:
                left = None
            sent.append((packet, frame, left and packet.as_in(left)))
            return sent[-1][2]

        for tap in self._taps.values():
            try:
                while True:
                    os.read(tap, 2048)
            except BlockingIOError:
                pass
        for packet in packets:
            left = send(packet)
            # Which port a translation picks is its own affair.
            if replies and left and left.sport == packet.sport:
                send(left.reply())
                send(Probe(**vars(left.unreachable())))
                send(replace(packet, flags=16))
        return sent

    def options(self):
        """What tells Weir of the gateway's own addresses."""
        return [] if self._bridged else [f"--address={name}={address}" for name in self.addresses
                                         for address in self.addresses[name]]

    def close(self):
        for tap in self._taps.values():
            os.close(tap)
        self.namespace.close()
