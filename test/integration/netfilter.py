"""Linux as the reference: a router in a namespace of its own, whose interfaces are tap devices.

A frame written to a tap has crossed the FORWARD chain by the time the write returns, so a verdict
needs no waiting. The packet's time to live selects the way out.
"""
import ctypes
import fcntl
import functools
import ipaddress
import os
import struct
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from harness import Namespace

TCP, UDP, SCTP, UDPLITE, DCCP, ICMP, ICMP6 = 6, 17, 132, 136, 33, 1, 58
FIN, SYN, RST, PSH, ACK, URG = 1, 2, 4, 8, 16, 32
ROUTER_MAC = "02:00:00:00:00:01"
FIRST_TTL = 10
BACKEND = os.environ.get("WEIR_IPTABLES", "legacy")
UNROUTABLE = [ipaddress.ip_network(prefix) for prefix in (
    "0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/4", "255.255.255.255", "::/8", "fe80::/10", "ff00::/8")]


def routable(address):
    return not any(address in network for network in UNROUTABLE)


@dataclass(frozen=True)
class Packet:
    src: object
    dst: object
    proto: int
    sport: int = 0
    dport: int = 0
    flags: int = SYN
    type: int = 0
    code: int = 0
    mac: str = "02:00:00:00:00:02"
    options: bool = False
    quoted: object = None
    ttl: int = 64
    tos: int = 0
    padding: int = 0

    def reply(self):
        return replace(self, src=self.dst, dst=self.src, flags=SYN | ACK,
                       **({"type": 0 if self.proto == ICMP else 129}
                          if self.proto in (ICMP, ICMP6) else
                          {"sport": self.dport, "dport": self.sport}))

    def unreachable(self):
        """The ICMP error that this packet's destination would send back."""
        proto, kind = (ICMP, 3) if self.src.version == 4 else (ICMP6, 1)
        return Packet(self.dst, self.src, proto, type=kind, code=3, quoted=self)

    def _transport(self, tag):
        ports = struct.pack("!HH", self.sport, self.dport)
        if self.proto == TCP:
            numbers = (1000, 1001 if self.flags & ACK else 0)
            return ports + struct.pack("!IIBBHI", *numbers, 0x50, self.flags, 8192, 0) + tag
        if self.proto in (UDP, UDPLITE):
            return ports + struct.pack("!HH", 8 + len(tag), 1) + tag
        if self.proto in (ICMP, ICMP6):
            quote = self.quoted.datagram(64, bytes(8)) if self.quoted else b""
            return struct.pack("!BBHHH", self.type, self.code, 0, self.sport * (not quote),
                               not quote) + quote + tag
        return ports + bytes(16) + tag

    def datagram(self, ttl, tag):
        body = self._transport(bytes(self.padding) + tag)
        addresses = self.src.packed + self.dst.packed
        if self.quoted:  # NAT drops an error with a wrong checksum.
            pseudo = (addresses + struct.pack("!II", len(body), ICMP6)) * (self.proto == ICMP6)
            checksum = -int.from_bytes(pseudo + body, "big") % 0xFFFF
            body = body[:2] + struct.pack("!H", checksum) + body[4:]
        if self.src.version == 6:
            body = bytes([self.proto, 0, 1, 4, 0, 0, 0, 0]) * self.options + body
            return struct.pack("!IHBB", 6 << 28 | self.tos << 20, len(body),
                               60 if self.options else self.proto, ttl) + addresses + body
        rest = addresses + b"\1\1\1\0" * self.options
        start = struct.pack("!BBHIBB", 0x45 + self.options, self.tos, 12 + len(rest) + len(body), 0,
                            ttl, self.proto)
        checksum = -int.from_bytes(start + rest, "big") % 0xFFFF
        return start + struct.pack("!H", checksum) + rest + body

    def frame(self, ttl=None, tag=bytes(8)):
        macs = bytes.fromhex((ROUTER_MAC + self.mac).replace(":", ""))
        return macs + (b"\x08\x00" if self.src.version == 4 else b"\x86\xdd") + self.datagram(
            ttl or self.ttl, tag)


def _open_taps(pid, names):
    """Runs in a thread of its own, which stays in the namespace until it ends."""
    with open(f"/proc/{pid}/ns/net") as namespace:
        assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0
    taps = {name: os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK) for name in names}
    set_interface, tap_without_header = 0x400454CA, 0x1002
    for name, tap in taps.items():
        fcntl.ioctl(tap, set_interface, struct.pack("16sH22x", name.encode(), tap_without_header))
    return taps


class Router:
    def __init__(self, version, interfaces):
        self.interfaces = list(interfaces)
        self.namespace = Namespace()
        self._tool = f"ip{'6' * (version == 6)}tables-{BACKEND}"
        self._sent = 0
        self.namespace.run(
            "cd /proc/sys/net; echo 1 >ipv4/ip_forward; echo 1 >ipv6/conf/all/forwarding; "
            "echo 0 >ipv4/conf/all/rp_filter; echo 0 >ipv4/conf/default/rp_filter; "
            "echo 1 >ipv6/conf/default/addr_gen_mode; echo 0 >netfilter/nf_conntrack_checksum")
        with ThreadPoolExecutor(1) as thread:
            self._taps = thread.submit(_open_taps, self.namespace.pid, self.interfaces).result()
        self._route(version)

    def _route(self, version):
        hop, ttl = (("192.0.0.8", "ttl --ttl-eq") if version == 4 else ("fe80::2", "hl --hl-eq"))
        links, marks = "link set dev lo up\n", ""
        for table, name in enumerate(self.interfaces, FIRST_TTL):
            links += (f"link set dev {name} address {ROUTER_MAC} up\n"
                      f"neighbour add {hop} lladdr 02:00:00:00:00:03 dev {name}\n"
                      f"route add default via {hop} dev {name} onlink table {table}\n"
                      f"rule add fwmark {table} table {table}\n")
            marks += f"-A PREROUTING -m {ttl} {table} -j MARK --set-mark {table}\n"
        self.namespace.run(f"ip -{version} -batch -", input=links)
        self.load(f"*mangle\n{marks}-A FORWARD\nCOMMIT\n")

    def load(self, dump):
        self._tracked = "state " in dump
        self.namespace.run([f"{self._tool}-restore", "--wait"], input=dump)

    def save(self, *options):
        return self.namespace.run([f"{self._tool}-save", "-t", "filter", *options]).stdout

    def list_rules(self):
        return self.namespace.run([self._tool, "--wait", "-S"]).stdout

    def verdicts(self, packets, way_in, way_out):
        """Whether each packet is forwarded, starting with no connections."""
        if self._tracked:
            self.namespace.run(["conntrack", "-F"])
        return [self._forwards(packet, way_in, way_out) for packet in packets]

    def _ttl_toward(self, way_out):
        return FIRST_TTL + self.interfaces.index(way_out)

    def _forwards(self, packet, way_in, way_out):
        self._sent += 1
        tag = b"weir" + struct.pack("!I", self._sent)
        os.write(self._taps[way_in], packet.frame(self._ttl_toward(way_out), tag))
        try:
            while not self._is_forwarded(os.read(self._taps[way_out], 2048), tag):
                pass
        except BlockingIOError:
            return False
        return True

    def _is_forwarded(self, frame, tag):
        return frame.endswith(tag)

    def assert_all_were_filtered(self):
        """A packet that routing had dropped would pass for one that the rules dropped."""
        counters = self.namespace.run(f"{self._tool}-save -c -t mangle | grep -e '-A FORWARD'")
        assert counters.stdout.startswith(f"[{self._sent}:")

    def close(self):
        for tap in self._taps.values():
            os.close(tap)
        self.namespace.close()


class Gateway(Router):
    """Leaves all tables, marks and times to live to the test. Each route leads to `way_out`."""

    def _route(self, version):
        self._version, self._hop = version, "192.0.0.8" if version == 4 else "fe80::2"
        self.namespace.run(f"ip -{version} -batch -", input="link set dev lo up\n" + "".join(
            f"link set dev {name} address {ROUTER_MAC} up\n"
            f"neighbour add {self._hop} lladdr 02:00:00:00:00:03 dev {name}\n"
            for name in self.interfaces))

    @functools.cache
    def has_ipset_type(self, kind):
        probe = f"ipset create probe {kind}{' range 0-9' * ('bitmap' in kind)}"
        return not self.namespace.run(f"{probe} && ipset destroy probe || echo no").stdout

    def start(self, dump, ipsets=""):
        """Loads the dump with no state left from the one before."""
        self.load("".join(f"*{table}\nCOMMIT\n" for table in ("raw", "mangle", "nat", "filter")))
        self.namespace.run("ipset destroy && ipset restore", input=ipsets)
        self.load(dump)
        self._tracked = True

    def save(self, *options):
        return self.namespace.run([f"{self._tool}-save", *options]).stdout

    def verdicts(self, packets, way_in, way_out):
        self.namespace.run(
            f"ip -{self._version} route replace default via {self._hop} dev {way_out} onlink")
        return super().verdicts(packets, way_in, way_out)

    def _ttl_toward(self, way_out):
        return None

    def _is_forwarded(self, frame, tag):
        """The answer of a REJECT leaves by the same route, and quotes the packet."""
        return frame.endswith(tag) and len(frame) == self._length

    def _forwards(self, packet, way_in, way_out):
        self._length = len(packet.frame())
        return super()._forwards(packet, way_in, way_out)

    def assert_all_were_filtered(self):
        """Here the rules may drop a packet before any chain could count it."""
