"""A university's real gateway, live: tagged interfaces in Weir, and a TAP for each in Linux."""
import fcntl
import ipaddress
import itertools
import os
import random
import re
import struct
from contextlib import ExitStack, closing

from scapy.layers.inet import ICMP, TCP, UDP
from scapy.layers.l2 import Ether

from gateway import Probe, inside, ip
from harness import PATIENCE, Namespace, wait_for

TUNSETIFF, TAP_WITHOUT_HEADER = 0x400454CA, 0x1002
BOX, PEER = "02:00:00:00:00:01", "02:00:00:00:00:02"
OUTSIDE = 110
# Its packets are not tracked, and always pass.
MARKER = (1011, bytes(Ether(src=PEER, dst=BOX) / ip("131.159.14.197", "198.51.100.1") / UDP()))


class Site:
    def __init__(self, text):
        numbers = itertools.count(1)
        self.rules = re.sub("XX:XX:XX:XX:XX:XX", lambda _: "02:00:00:01:"
                            + next(numbers).to_bytes(2, "big").hex(":"), text)
        self.tags = sorted(set(map(int, re.findall(r"-[io] eth1\.(\d+)", text))))
        self.subnets = {ipaddress.ip_network(subnet): int(tag) for subnet, tag in re.findall(
            r"-A FORWARD -d (?!224)(\S+) -o eth1\.(\d+) -j filter_", text)}
        self.macs = dict(re.findall(r"-s (\S+)/32 -m mac --mac-source (\S+)", self.rules))

    def tag_of(self, address):
        return next((tag for subnet, tag in self.subnets.items()
                     if ipaddress.ip_address(address) in subnet), OUTSIDE)

    def configure(self, box):
        lines = []
        for index, tag in enumerate(self.tags):
            lines += [f"link set eth1.{tag} address {BOX} up",
                      f"address add 100.64.{index}.1/24 dev eth1.{tag}",
                      f"neighbour add 100.64.{index}.2 lladdr {PEER} dev eth1.{tag}"]
        lines += [f"route add {subnet} via 100.64.{self.tags.index(tag)}.2"
                  for subnet, tag in [*self.subnets.items(), ("default", OUTSIDE)]]
        box.run("cd /proc/sys/net/ipv4; echo 1 >ip_forward; echo 0 | tee conf/*/rp_filter; "
                "ip -batch -", input="\n".join(lines) + "\n")

    def frame(self, src, dst, transport):
        return self.tag_of(src), bytes(Ether(src=self.macs.get(src, PEER), dst=BOX) / ip(src, dst)
                                       / transport)

    def traffic(self):
        """Packets that aim at the rules, their answers, and those for NOTRACK, SNAT and recent."""
        chance, ports, frames = random.Random(1), itertools.count(20000), []
        hosts = [*chance.sample(sorted(self.macs), 50), *(f"203.0.113.{i}" for i in range(1, 50))]
        aims = re.findall(r"-A filter_\S+ -d (\S+)/32 -p (tcp|udp) .*--dport (\d+) ", self.rules)
        for dst, proto, port in chance.choices(aims, k=150):
            src, sport = chance.choice(hosts), next(ports)
            dport = int(port) + (chance.random() < 0.3)
            kind = TCP if proto == "tcp" else UDP
            frames += [self.frame(src, dst, kind(sport=sport, dport=dport)),
                       self.frame(dst, src, kind(sport=dport, dport=sport, **(
                           {"flags": "SA", "ack": 1} if kind is TCP else {}))),
                       self.frame(src, dst, ICMP(id=sport))]
        frames += [self.frame("203.0.113.9", "131.159.14.47", UDP(sport=53, dport=999))]
        frames += [self.frame("131.159.14.92", "131.159.254.42", TCP(sport=999, dport=389)),
                   self.frame("131.159.254.42", "131.159.252.150",
                              TCP(sport=389, dport=999, flags="SA", ack=1))]
        return frames + [self.frame("131.159.14.92", "203.0.113.22", TCP(sport=port, dport=22))
                         for port in range(1000, 1050)]


def is_forwarded(frame):
    """Not one of the box's own errors, whose number depends on time."""
    return frame[12:14] == b"\x08\x00" and frame[26:28] != bytes([100, 64])


def open_tap(name):
    tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name.encode(), TAP_WITHOUT_HEADER))
    return tap


def through_linux(site, frames):
    """For each frame, the tags and IP packets that leave."""
    with ExitStack() as stack:
        box = stack.enter_context(closing(Namespace()))
        taps = {tag: stack.enter_context(open(inside(box, open_tap, f"eth1.{tag}"), "r+b", 0))
                for tag in site.tags}
        site.configure(box)
        box.run(["iptables-legacy-restore", "--wait"], input=site.rules)

        def cross(tag, frame):
            taps[tag].write(frame)
            return [(out, seen[14:]) for out, tap in taps.items()
                    for seen in iter(lambda: tap.read(2048), None) if is_forwarded(seen)]
        wait_for(lambda: cross(*MARKER), "Linux to forward")
        return [cross(*frame) for frame in frames]


def through_weir(site, frames, start, path):
    with ExitStack() as stack:
        box, switch = (stack.enter_context(closing(Namespace())) for _ in range(2))
        box.run(f"ip link add trunk up type veth peer name eth0 netns {switch.pid}")
        switch.run("ethtool -K eth0 txvlan off; ip link set eth0 up")
        path.write_text(site.rules)
        start(path, ["eth1=trunk"], "--route", "--idle-sleep=200", "--log-file=/dev/null",
              *(f"--vlan=eth1.{tag}=eth1:{tag}" for tag in site.tags), namespace=box)
        site.configure(box)
        probe, numbers = stack.enter_context(closing(Probe(switch))), itertools.count()

        def cross(*sent, patience=PATIENCE):
            token, found = struct.pack("!4sI", b"mark", next(numbers)), []
            for tag, frame in (*sent, (MARKER[0], MARKER[1] + token)):
                probe.send(frame[:12] + struct.pack("!HH", 0x8100, tag) + frame[12:])
            while batch := probe.received(patience):
                found += [(int.from_bytes(seen[14:16], "big"), seen[18:]) for seen in batch
                          if is_forwarded(seen[4:]) and seen[-8:-4] != b"mark"]
                if any(seen.endswith(token) for seen in batch):
                    return [found]
            return []
        wait_for(lambda: cross(patience=0.1), "Weir to forward")
        return [cross(frame)[0] for frame in frames]


def test_university_forwards_and_translates_as_linux_does(shared, start, tmp_path):
    site = Site((shared / "data/iptables/university.v4").read_text())
    frames = site.traffic()
    expected = through_linux(site, frames)
    untracked, [(_, translated)], answer, *logins = expected[-53:]
    assert untracked and answer and translated[12:16] == bytes([131, 159, 252, 150])
    assert logins[0] and not logins[-1]
    assert 100 < sum(map(bool, expected)) < len(frames) - 50
    seen = through_weir(site, frames, start, tmp_path / "university.v4")
    assert [Ether(frame).summary() for (_, frame), ours, theirs in zip(frames, seen, expected)
            if ours != theirs] == []
