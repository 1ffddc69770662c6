"""Three real hosts around a box, which is either Linux or Weir.

    client 10.0.1.2 -- lan 10.0.1.1 [box] wan 10.0.2.1 -- 10.0.2.2 server
                                          dmz 10.0.3.1 -- 10.0.3.2 other

IPv6 is the same, in fd00:1::/64 and so on. Each host's default route is the box. The box routes
10.100.0.0/16 and fd00:100::/32 to the client, so that tests have sources to spare.
"""
import ctypes
import itertools
import os
import select
import socket
from concurrent.futures import ThreadPoolExecutor

from scapy.layers.inet import ICMP, IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

from harness import PATIENCE, Firewall, Namespace, wait_for

CLONE_NEWNET = 0x40000000
SO_RCVBUFFORCE, SOL_PACKET, PACKET_AUXDATA = 33, 263, 8
INTERFACES = {"lan": 1, "wan": 2, "dmz": 3}
OPEN = "default forward\n"


def address(version, network, host):
    return f"10.0.{network}.{host}" if version == 4 else f"fd00:{network}::{host}"


def mac(network, host):
    return f"02:00:00:00:{network:02x}:{host:02x}"


def ip(src, dst, ttl=64, **fields):
    """A header of either version."""
    if ":" in dst:
        return IPv6(src=src, dst=dst, hlim=ttl, **fields)
    return IP(src=src, dst=dst, ttl=ttl, **fields)


def inside(namespace, function, *arguments):
    """Calls a function in a namespace. A socket stays in the one where it was made."""
    def enter_and_call():
        with open(f"/proc/{namespace.pid}/ns/net") as target:
            assert ctypes.CDLL(None).setns(target.fileno(), CLONE_NEWNET) == 0
        return function(*arguments)

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(enter_and_call).result()


class Probe:
    """Sends and receives whole frames on a host's interface."""

    def __init__(self, namespace):
        self.socket = inside(namespace, socket.socket, socket.AF_PACKET, socket.SOCK_RAW)
        self.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
        self.socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self.socket.bind(("eth0", 3))

    def send(self, frame):
        self.socket.send(bytes(frame))

    def received(self, wait=0):
        """The frames that have come in, with the tags that Linux had taken off them."""
        frames = []
        while select.select([self.socket], [], [], 0 if frames else wait)[0]:
            frame, [(_, _, extra)], _, source = self.socket.recvmsg(65536, 64)
            if extra[0] & 0x10:
                frame = frame[:12] + b"\x81\x00" + extra[16:18][::-1] + frame[12:]
            if source[2] != socket.PACKET_OUTGOING:
                frames.append(frame)
        return frames

    def wait_for(self, wanted, what="a frame"):
        """Returns the first frame, as scapy reads it, for which `wanted` holds."""
        return wait_for(lambda: next(filter(wanted, map(Ether, self.received(0.1))), None), what)

    def close(self):
        self.socket.close()


class Gateway:
    """With a `program` the box is Weir, whose TAPs have the names that Linux's veths would."""

    def __init__(self, program=None, folder=None, rules=OPEN, options=(), queues=1):
        self.program, self.folder, self.rules = program, folder, rules
        self.options = ["--route", "--idle-sleep=500", *options]
        self.weir, self._probes, self._numbers = None, {}, itertools.count(1)
        self.box, self.client, self.server, self.other = (Namespace() for _ in range(4))
        self.hosts = dict(zip(INTERFACES, (self.client, self.server, self.other)))
        self._queues = queues

    def __enter__(self):
        try:
            self._build()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *failure):
        for probe in self._probes.values():
            probe.close()
        if self.weir:
            self.weir.kill()
        for namespace in (self.box, *self.hosts.values()):
            namespace.close()

    def port(self, name):
        """The veth behind one of the box's interfaces."""
        return f"port-{name}" if self.program else name

    def _build(self):
        quick = "cd /proc/sys/net; echo 0 >ipv6/conf/default/accept_dad; ip link set lo up; "
        queues = f"numrxqueues {self._queues} numtxqueues {self._queues}"
        self.box.run(quick + "echo 1 >ipv4/ip_forward; echo 1 >ipv6/conf/all/forwarding; "
                     "echo 0 >ipv4/conf/all/rp_filter; echo 0 >ipv4/conf/default/rp_filter; "
                     "echo 0 >ipv4/icmp_ratelimit; echo 0 >ipv6/icmp/ratelimit")
        for name, number in INTERFACES.items():
            host = self.hosts[name]
            host.run(quick + f"ip link add eth0 address {mac(number, 2)} {queues} type veth "
                     f"peer name {self.port(name)} address {mac(number, 1)} {queues} "
                     f"netns {self.box.pid}; ethtool -K eth0 tx off tso off gso off; "
                     "ip link set eth0 up; " + self._addresses("eth0", number, 2)
                     + f"ip route add default via {address(4, number, 1)}; "
                     f"ip route add default via {address(6, number, 1)}")
        self.box.run("".join(f"ip link set {self.port(name)} up; ethtool -K {self.port(name)} "
                             "tx off tso off gso off; " for name in INTERFACES))
        if self.program:
            self.start()
        self.box.run("".join(self._addresses(name, number, 1)
                             for name, number in INTERFACES.items())
                     + "ip route add 10.100.0.0/16 via 10.0.1.2; "
                     "ip route add fd00:100::/32 via fd00:1::2")
        self.wait_until_reachable()

    @staticmethod
    def _addresses(name, network, host):
        return (f"ip address add {address(4, network, host)}/24 dev {name}; "
                f"ip address add {address(6, network, host)}/64 dev {name} nodad; ")

    def start(self):
        self.weir = Firewall(self.program, self.folder, self.rules,
                             [f"{name}={self.port(name)}" for name in INTERFACES], self.options,
                             self.box)
        self.weir.wait_for_log("ready")

    def wait_until_reachable(self):
        """Whatever the rules, each host reaches the box, and the box then knows its neighbours."""
        for (name, number), version in itertools.product(INTERFACES.items(), (4, 6)):
            wait_for(lambda: pings(self.hosts[name], address(version, number, 1), 0.2), "a ping")

    def settle(self):
        """Waits until Weir follows all that Linux has been told. The rules must be open."""
        # What came with the first marker may be acted on after it, but not after the second.
        for _ in range(2 * bool(self.program)):
            self._wait_for_marker()

    def _wait_for_marker(self):
        """Routes and neighbours reach Weir by two ways, so a marker is one of each."""
        number = next(self._numbers)
        marker = "02:00:00:ff:" + number.to_bytes(2, "big").hex(":")
        target = f"10.255.{number // 256}.{number % 256}"
        self.box.run(["ip", "-batch", "-"], input=f"route add {target} via 10.0.3.254\n"
                     f"neighbour replace 10.0.3.254 lladdr {marker} dev dmz\n")
        frame = bytes(Ether(src=mac(3, 2), dst=mac(3, 1)) / ip("10.0.3.2", target) / ICMP())
        probe = self.probe("dmz")

        def followed():
            probe.send(frame)
            return any(seen[:6].hex(":") == marker for seen in probe.received(0.003))
        wait_for(followed, "Weir to follow Linux")

    def probe(self, name):
        """For the host on that interface of the box."""
        if name not in self._probes:
            self._probes[name] = Probe(self.hosts[name])
        return self._probes[name]

    def fresh_source(self, version):
        """Linux limits its errors for each source, whatever its settings."""
        number = next(self._numbers)
        return f"10.100.{number // 256}.{number % 256}" if version == 4 else f"fd00:100::{number:x}"

    def cross(self, *packets, to=mac(1, 1)):
        """Sends IP packets from the client. Returns the frames that came to each host, by name.

        A ping to the server follows them, and all that they cause is there before its answer.
        """
        probes = {name: self.probe(name) for name in INTERFACES}
        for probe in probes.values():
            probe.received()
        token = os.urandom(8)
        for packet in packets:
            probes["lan"].send(Ether(src=mac(1, 2), dst=to) / packet)
        probes["lan"].send(Ether(src=mac(1, 2), dst=mac(1, 1)) / ip("10.0.1.2", "10.0.2.2")
                           / ICMP() / token)
        seen = {name: [] for name in probes}
        while not any(frame.endswith(token) for frame in seen["lan"]):
            frames = probes["lan"].received(PATIENCE)
            assert frames, "the ping behind the packets got no answer"
            seen["lan"] += frames
        return {name: [Ether(frame) for frame in seen[name] + probe.received()
                       if not frame.endswith(token)] for name, probe in probes.items()}


def pings(host, target, seconds=PATIENCE / 2, *options):
    return not host.run(["ping", "-c1", f"-W{seconds}", *options, target], check=False).returncode
