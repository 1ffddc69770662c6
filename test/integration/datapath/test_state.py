"""Connection tracking, against Linux's and with real hosts."""
import itertools
import os
import random
import re
import subprocess
import sys

import pytest
from scapy.layers.inet import IP
from scapy.utils import rdpcap

import conversations as talk
from conversations import ACK, FIN, RST, SYN
from harness import Namespace, can_make_namespaces, wait_for
from netfilter import FIRST_TTL, Router
from verdicts import ETHER

STATES = ("new", "established", "related", "invalid", "untracked")
BY_STATE = "".join(f"forward state {state}\n" for state in STATES)
# Neighbour discovery is untracked.
FROM_INSIDE = "forward state established,related\nforward in lan\nforward state untracked\n"
SEEDED_FLOWS = int(os.environ.get("WEIR_STATE_FLOWS", 200))

both_families = pytest.mark.parametrize("version", (4, 6))


def framed(packet):
    return bytes(ETHER)[:12] + (b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd") + packet


def named(verdicts):
    return [STATES[int(verdict.split()[1]) - 1] for verdict in verdicts]


class Conntrack(Router):
    """Forwards each packet with its state written into the DSCP."""

    def __init__(self, version):
        super().__init__(version, ["in", "out"])
        self.namespace.run("".join(
            f"{self._tool} --wait -t mangle -A FORWARD -m conntrack --ctstate {state.upper()} "
            f"-j DSCP --set-dscp {code};" for code, state in enumerate(STATES, 1)))

    def state(self, packet):
        packet = bytearray(packet)
        ipv4 = packet[0] >> 4 == 4
        packet[8 if ipv4 else 7] = FIRST_TTL + 1
        if ipv4:
            packet[10:12] = bytes(2)
            header = int.from_bytes(packet[:(packet[0] & 15) * 4], "big")
            packet[10:12] = (-header % 0xFFFF).to_bytes(2, "big")
        os.write(self._taps["in"], framed(bytes(packet)))
        while not (frame := os.read(self._taps["out"], 2048)).endswith(packet[12:]):
            pass
        return STATES[(int.from_bytes(frame[14:16], "big") >> (2 if ipv4 else 6) & 63) - 1]


@pytest.fixture
def compare_with_linux(judge):
    if not can_make_namespaces() or not os.path.exists("/dev/net/tun"):
        pytest.skip("needs root and tap devices")
    if tuple(map(int, re.findall(r"\d+", os.uname().release)[:2])) < (6, 6):
        pytest.skip("older kernels judge some stray TCP packets differently")

    def compare(version, packets):
        linux = Conntrack(version)
        try:
            expected = list(map(linux.state, packets))
        finally:
            linux.close()
        states = named(judge(BY_STATE, map(framed, packets)))
        assert [(index, ours, theirs) for index, (ours, theirs) in enumerate(zip(states, expected))
                if ours != theirs] == []
        return set(states)

    return compare


@both_families
def test_recorded_conversations_get_the_states_of_linux(compare_with_linux, version):
    namespace = Namespace()
    try:
        packets = talk.record(namespace, version)
    finally:
        namespace.close()
    assert compare_with_linux(version, packets) >= {"new", "established", "related"}


def test_public_conversations_get_the_states_of_linux(compare_with_linux, shared):
    packets = [bytes(frame[IP])[:frame[IP].len] for name in ("ssh", "dns_tcp", "dns_udp", "vxlan")
               for frame in rdpcap(str(shared / "data" / "pcap" / f"{name}.pcap"))]
    assert compare_with_linux(4, packets) >= {"new", "established"}


@both_families
def test_troubled_conversations_get_the_states_of_linux(compare_with_linux, version):
    rng = random.Random(version)
    packets = [packet for port in range(1000, 1000 + SEEDED_FLOWS)
               for make in (talk.troubled_tcp, talk.datagrams)
               for packet in make(rng, version, port)]
    assert compare_with_linux(version, packets) >= set(STATES[:4])


@both_families
def test_only_a_forwarded_packet_opens_a_flow(judge, version):
    rules = "forward state established,related\nforward from any port 1000\n"
    cases = []
    for port, opening, answer in ((1000, "forward 2", "forward 1"),
                                  (1001, "drop default", "drop default")):
        syn = talk.tcp(version, 0, port, SYN, 5, 0)
        cases += [(talk.udp(version, 1, port), "drop default"),
                  (talk.udp(version, 0, port), opening), (talk.udp(version, 1, port), answer),
                  (syn, opening), (talk.icmp_error(version, 2, 0, syn), answer),
                  (talk.tcp(version, 1, port, SYN | ACK, 9, 6), answer)]
    judge.expect(rules, [(framed(packet), verdict) for packet, verdict in cases])


def test_a_stream_is_known_by_the_millisecond(judge):
    def probed(age):
        packets = [talk.udp(4, src, 1) for src in (0, 1, 0, 1)]
        return named(judge.offline(BY_STATE, list(map(framed, packets)),
                                   times=[0.9, 0.9, 0.9 + age, 60]))[-1]

    assert (probed(1.99), probed(2.01)) == ("new", "established")


@both_families
def test_short_quotes_and_quotes_without_a_length_are_related(compare_with_linux, version):
    at, header = (2, 20) if version == 4 else (4, 40)
    packets = []
    for opening in (talk.tcp(version, 0, 1, SYN, 0, 0), talk.udp(version, 0, 1)):
        packets += [opening, *(talk.icmp_error(version, 2, 0, quote) for quote in (
            opening[:at] + bytes(2) + opening[at + 2:], opening[:header + 4]))]
    assert compare_with_linux(version, packets) == {"new", "related"}


@both_families
@pytest.mark.parametrize("size", (3000, 100000))
def test_a_captured_offload_segment_has_the_length_of_its_frame(judge, version, size):
    at = 2 if version == 4 else 4
    empty = talk.tcp(version, 0, 1, ACK, 1, 1)
    packets = [talk.tcp(version, 0, 1, SYN, 0, 0, scale=7),
               talk.tcp(version, 1, 1, SYN | ACK, 0, 1, scale=7), empty,
               talk.tcp(version, 1, 1, ACK, 1, 1),
               empty[:at] + bytes(2) + empty[at + 2:] + bytes(size),
               *(talk.tcp(version, 1, 1, ACK, 1, size + more) for more in (1, 2))]
    assert named(judge.offline(BY_STATE, list(map(framed, packets)))) == [
        "new", *["established"] * 5, "invalid"]


def test_answered_queries_give_way_to_new_connections(judge):
    def handshake(port):
        return [talk.tcp(4, 0, port, SYN, 0, 0), talk.tcp(4, 1, port, SYN | ACK, 0, 1),
                talk.tcp(4, 0, port, ACK, 1, 1)]

    ports, queries = range(1, 201), iter(range(1000, 65536))
    packets = [packet for port in ports[:100] for packet in handshake(port)]
    for port in ports[100:]:
        for step in handshake(port):
            packets.append(step)
            packets += [talk.udp(4, src, query) for query in itertools.islice(queries, 10)
                        for src in (0, 1)]
    packets += [talk.tcp(4, 1, port, ACK, 1, 1) for port in ports]
    rules = "forward state established\nforward proto udp\nforward proto tcp flags syn/syn,ack\n"
    sent, _ = judge.replay(rules, map(framed, packets), "--max-flows=1000")
    assert len(sent) == len(packets)


def test_flows_time_out(judge):
    def tcp(*segments):
        return lambda port: [talk.tcp(4, src, port, *rest) for src, *rest in segments]

    def udp(*sides):
        return lambda port: [talk.udp(4, src, port) for src in sides]

    opened = [(0, SYN, 0, 0), (1, SYN | ACK, 0, 1), (0, ACK, 1, 1)]
    closed = [(0, FIN | ACK, 1, 1), (1, FIN | ACK, 1, 2), (0, ACK, 2, 2)]
    events = []
    for number, (script, timeout) in enumerate([
            (udp(0), 30), (udp(0, 1), 30), (udp(0, 1, 0), 120),
            (lambda port: [talk.icmp(4, 0, 1, 8, port)], 30),
            (lambda port: [talk.packet(4, 0, 1, port, bytes(8))], 600),
            (tcp(*opened[:1]), 120), (tcp(*opened[:2]), 60), (tcp(*opened), 5 * 86400),
            (tcp(*opened, (0, ACK, 1, 1, 10)), 300), (tcp(*opened, *closed), 120),
            (tcp(*opened, (1, RST, 1, 0)), 10)]):
        packets = script(200 + number)
        events += [(0.6 + 3 * step, packet, None) for step, packet in enumerate(packets)]
        # An error about a flow tells whether it exists, and does not renew it.
        end, probe = 0.6 + 3 * (len(packets) - 1) + timeout, talk.icmp_error(4, 2, 0, packets[0])
        events += [(end - 0.002, probe, "related"), (end + 0.002, probe, "invalid")]
    times, packets, expected = zip(*sorted(events, key=lambda event: event[0]))
    states = named(judge.offline(BY_STATE, list(map(framed, packets)), times=times))
    assert [(time, state) for time, state, wanted in zip(times, states, expected)
            if wanted and state != wanted] == []


# Echoes TCP and UDP on port 7.
SERVER = """
import socket, threading
def echo_stream(peer):
    while data := peer.recv(65536):
        peer.sendall(data)
def echo_datagrams():
    while True:
        udp.sendto(*udp.recvfrom(65536))
udp = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
udp.bind(("::", 7))
threading.Thread(target=echo_datagrams).start()
tcp = socket.create_server(("::", 7), family=socket.AF_INET6, dualstack_ipv6=True)
print(flush=True)
while True:
    threading.Thread(target=echo_stream, args=tcp.accept()[:1]).start()
"""

# For each line of input, has that many random bytes echoed over one connection.
CLIENT = """
import os, socket, sys
host, kind, timeout = sys.argv[1:]
peer = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, getattr(socket, kind))
peer.settimeout(float(timeout))
peer.connect((host, 7))
for line in sys.stdin:
    data, echo = os.urandom(int(line)), b""
    peer.sendall(data)
    while len(echo) < len(data):
        echo += peer.recv(65536)
    print(echo == data, flush=True)
"""


def serve(namespace):
    assert namespace.start(sys.executable, "-c", SERVER).stdout.readline()


class Client:
    def __init__(self, namespace, host, kind="SOCK_STREAM", timeout=30):
        self.process = namespace.start(sys.executable, "-c", CLIENT, host, kind, timeout,
                                       stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)

    def send(self, size):
        os.write(self.process.stdin.fileno(), b"%d\n" % size)
        return self

    def echoed(self):
        return self.process.stdout.readline() == "True\n"


@pytest.mark.parametrize("workers", (1, 3))
def test_only_the_inside_opens_connections(start, make_wire, workers):
    wire = make_wire(queues=workers)
    firewall = start(FROM_INSIDE, wire.ports, f"--workers={workers}", "--idle-sleep=500",
                     "--max-flows=1000", namespace=wire.middle)
    serve(wire.left)
    serve(wire.right)
    kinds = ("SOCK_STREAM", "SOCK_DGRAM")
    size = 20000  # travels as fragments
    for host in (wire.RIGHT, wire.RIGHT6):
        assert all(Client(wire.left, host, kind).send(size).echoed() for kind in kinds)
        wire.left.run(f"ping -c1 -w30 -s{size} {host}")
    intruders = [Client(wire.right, host, kind, timeout=0.5).send(10)
                 for host in (wire.LEFT, wire.LEFT6) for kind in kinds]
    assert not any(intruder.echoed() for intruder in intruders)
    assert firewall.stop()["drops"]["default"] >= len(intruders)


def test_path_mtu_errors_get_through(start, wire):
    far = Namespace()
    try:
        wire.right.run(
            f"ip link add name narrow type veth peer name eth0 netns {far.pid};"
            "ip address add 10.9.0.1/24 dev narrow; ip address add fd09::1/64 dev narrow nodad;"
            "ip link set narrow up; ip route add 10.9.0.2 dev narrow mtu lock 1300;"
            "ip route add fd09::2 dev narrow mtu lock 1300; cd /proc/sys/net;"
            "echo 1 >ipv4/ip_forward; echo 1 >ipv6/conf/all/forwarding")
        far.run("ethtool -K eth0 tx off tso off gso off; ip link set eth0 up;"
                "ip address add 10.9.0.2/24 dev eth0; ip address add fd09::2/64 dev eth0 nodad;"
                "ip route add default via 10.9.0.1; ip route add default via fd09::1")
        wire.left.run(f"ip route add default via {wire.RIGHT};"
                      f"ip route add default via {wire.RIGHT6}")
        start(FROM_INSIDE, wire.ports, "--idle-sleep=500", "--max-flows=1000",
              namespace=wire.middle)
        serve(far)
        for host in ("10.9.0.2", "fd09::2"):
            assert Client(wire.left, host).send(50000).echoed()
            assert "mtu 1300" in wire.left.run(f"ip route get {host}").stdout
    finally:
        far.close()


def test_a_transfer_survives_100_reloads(start, wire):
    firewall = start(FROM_INSIDE, wire.ports, "--idle-sleep=500", "--max-flows=1000",
                     namespace=wire.middle)
    serve(wire.right)
    client = Client(wire.left, wire.RIGHT)
    assert client.send(1).echoed()
    for number in range(100):
        client.send(50000)
        # No rule opens a flow any more, so a flow that was lost would stay lost.
        firewall.reload(f"drop to any port {1000 + number} proto udp\nforward state established\n")
        assert client.echoed()
    assert firewall.ctl("stats")["flows"]["created"] == 1


SYN_BURST = """
import socket, struct, sys
port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
port.bind(("eth0", 0))
frame = bytearray.fromhex(sys.argv[1])
for line in sys.stdin:
    for number in range(int(line), int(line) + 200):
        struct.pack_into("!H", frame, 34, number)
        port.send(frame)
"""


def test_half_open_flows_give_way_to_an_established_one(start, wire):
    size = 2000
    firewall = start("forward state established\nforward in lan proto tcp flags syn/syn,ack\n",
                     wire.ports, "--idle-sleep=500", f"--max-flows={size}", namespace=wire.middle)
    serve(wire.right)
    client = Client(wire.left, wire.RIGHT)
    burst = wire.left.start(sys.executable, "-c", SYN_BURST,
                            framed(talk.tcp(4, 0, 0, SYN, 0, 0)).hex(), stdin=subprocess.PIPE)

    def flows():
        return firewall.ctl("stats")["flows"]

    def resident_kib():
        with open(f"/proc/{firewall.process.pid}/status") as status:
            return int(re.search(r"RssAnon:\s*(\d+)", status.read())[1])

    assert client.send(50000).echoed()
    for first in range(0, 12 * size, 200):
        print(first, file=burst.stdin, flush=True)
        assert client.send(20000).echoed()
        if first == 2 * size:
            memory = resident_kib()
    wait_for(lambda: flows()["created"] > 10 * size, "the burst")
    assert flows()["active"] <= flows()["capacity"] == size
    assert Client(wire.left, wire.RIGHT).send(1000).echoed()
    assert client.send(50000).echoed()
    assert resident_kib() - memory < 1024
