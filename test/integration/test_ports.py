"""Ports that are taken, deleted, reset or deserted, and what AF_PACKET does to frames."""
import os
import signal
import struct
import sys

import pytest

from harness import wait_for
from traffic import IDLE_PORTS, Connection, Probe, looping_ports, udp

ALL = "default forward\n"
NO_IPV6 = "echo 1 >/proc/sys/net/ipv6/conf/eth0/disable_ipv6"
# A veth gets AF_XDP with one worker only.
DRIVERS = pytest.mark.parametrize("workers, driver", [(1, "net_af_xdp"), (2, "net_af_packet")])


@pytest.fixture
def join(start, wire):
    def start_on_wire(workers=1, *options):
        return start(ALL, wire.ports, f"--workers={workers}", "--idle-sleep=2000", *options,
                     namespace=wire.middle)
    return start_on_wire


def ports(firewall, member):
    return [port[member] for port in Connection(firewall).ask("status")["ports"]]


def wait_for_links(firewall, *links):
    wait_for(lambda: ports(firewall, "link") == list(links), f"links {links}")


def wait_for_traffic(firewall, direction="tx"):
    control = Connection(firewall)
    before = control.ask("stats")[direction]
    wait_for(lambda: control.ask("stats")[direction] > before + 2000, "traffic")


@pytest.mark.parametrize("device", ["wan", "other-name", "net_af_packet0,iface=wan"])
def test_a_second_weir_names_the_first_and_leaves_it_alone(weir, join, wire, tmp_path, device):
    first = join()
    wire.middle.run("ip link property add dev wan altname other-name")
    second = wire.middle.run([weir.path, "run", "--rules", first.rules, "--port", device,
                              "--socket", tmp_path / "second", "--exit-idle=0.1"], check=False)
    assert second.returncode == 1
    assert f"another 'weir run' uses wan: process {first.process.pid}" in second.stderr
    assert Probe(wire)(udp(1)) == [True]


def test_another_user_cannot_keep_weir_from_starting(join, wire):
    squatter = wire.middle.start(
        sys.executable, "-c", "import os, signal, socket; os.setuid(65534); "
        "s = socket.socket(socket.AF_UNIX); s.bind('\\0weir/port/lan'); s.listen(); "
        "print(flush=True); signal.pause()")
    assert squatter.stdout.readline()
    assert "another user holds" in join().log


@DRIVERS
def test_an_interface_that_is_made_again_is_attached_again(join, wire, workers, driver):
    """Each AF_XDP device keeps 2,048 buffers, so the rounds would empty a shared pool."""
    firewall = join(workers)
    index = wire.middle.run("ip -o link show wan").stdout.split(":")[0]
    for turn in range(1, 17 if driver == "net_af_xdp" else 3):
        wire.middle.run(f"ip link del wan; ip link add name wan index {index} up type veth "
                        f"peer name eth0 netns {wire.right.pid}")
        wire.right.run("ip link set eth0 up")
        firewall.wait_for_log("port wan: attached again", turn)
    wait_for_links(firewall, True, True)
    assert ports(firewall, "driver") == [driver] * 2
    wire.right.run(f"ip address add {wire.RIGHT}/24 dev eth0")
    wire.left.run(f"ping -c 1 -w 30 {wire.RIGHT}")
    wire.middle.run("ip link del wan")
    wait_for_links(firewall, True, False)
    firewall.stop()
    assert "libbpf" not in firewall.log and "libxdp" not in firewall.log


@DRIVERS
def test_no_frame_is_held_back_after_a_link_flap(join, wire, workers, driver):
    """Any other frame would push the held one out, so the ends keep quiet."""
    wire.left.run(NO_IPV6)
    wire.right.run(NO_IPV6)
    firewall = join(workers)
    wire.middle.run("ip link set wan down")
    wait_for_links(firewall, True, False)
    wire.middle.run("ip link set wan up")
    wait_for_links(firewall, True, True)
    assert ports(firewall, "driver") == [driver] * 2
    assert exchange(wire, udp(1)) == [udp(1)]


# Sends frames from the left, and prints the first so many that reach the right, tags restored.
_EXCHANGE = """
import ctypes, os, socket, struct, sys
def open_end(pid):
    assert ctypes.CDLL(None).setns(os.open(f"/proc/{pid}/ns/net", os.O_RDONLY), 0) == 0
    end = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
    end.setsockopt(263, 8, 1)
    end.bind(("eth0", 0))
    end.settimeout(20)
    return end
left, right = map(open_end, sys.argv[1:3])
wanted = int(sys.argv[3])
for frame in sys.argv[4:]:
    left.send(bytes.fromhex(frame))
while wanted:
    frame, ((_, _, extra),), _, _ = right.recvmsg(65536, 64)
    status, tag, kind = struct.unpack("I12xHH", extra)
    if frame[6:12].hex() == "020000000001":
        print((frame[:12] + struct.pack("!HH", kind, tag) * bool(status & 16) + frame[12:]).hex())
        wanted -= 1
"""


def exchange(wire, *frames):
    result = wire.left.run([sys.executable, "-c", _EXCHANGE, wire.left.pid, wire.right.pid,
                            len(frames), *(frame.hex() for frame in frames)])
    return [bytes.fromhex(line) for line in result.stdout.split()]


def fragment(offset, more):
    frame = bytearray(udp(1, payload=bytes(992)))
    frame[18:26] = struct.pack("!HHBBH", 7, more << 13 | offset // 8, 64, 17, 0)
    frame[24:26] = struct.pack("!H", 0xFFFF - sum(struct.unpack("!10H", frame[14:34])) % 0xFFFF)
    return bytes(frame)


def test_af_packet_keeps_fragments_and_tags_as_they_are(join, wire):
    firewall = join(2)
    tagged = [udp(1)[:12] + bytes.fromhex(tags) + udp(1)[12:]
              for tags in ("81002005", "88a8000581000006")]
    frames = [fragment(0, True), fragment(1000, False), *tagged]
    assert sorted(exchange(wire, *frames)) == sorted(frames)
    assert ports(firewall, "driver") == ["net_af_packet"] * 2


def test_af_packet_counts_what_it_misses_and_ignores_what_the_host_sends(join, wire):
    send = ("import socket, sys; s = socket.socket(socket.AF_PACKET, socket.SOCK_RAW); "
            f"[s.sendto({udp(1)!r}, (sys.argv[1], 0)) for _ in range(5000)]")
    wire.left.run(NO_IPV6)
    firewall = join(2)
    firewall.process.send_signal(signal.SIGSTOP)
    wire.middle.run([sys.executable, "-c", send, "lan"])
    wire.left.run([sys.executable, "-c", send, "eth0"])
    firewall.process.send_signal(signal.SIGCONT)

    def counts():
        lan = firewall.ctl("stats")["ports"][0]
        return lan["missed"] > 0, lan["rx"] + lan["missed"]
    wait_for(lambda: counts() == (True, 5000), "every frame to be counted")


def test_a_killed_weir_leaves_no_interface_promiscuous(join, wire):
    firewall = join(2)
    assert "promiscuity 1" in wire.middle.run("ip -d link show lan").stdout
    firewall.kill()
    assert "promiscuity 0" in wire.middle.run("ip -d link show lan").stdout


@DRIVERS
def test_a_port_takes_its_partner_down_and_up(join, wire, workers, driver):
    def has_carrier(end):
        return "LOWER_UP" in end.run("ip link show eth0").stdout

    firewall = join(workers, "--links-follow")
    for cut, other in ((wire.right, wire.left), (wire.left, wire.right)):
        cut.run("ip link set eth0 down")
        wait_for(lambda: not has_carrier(other), "the other end to lose its link")
        cut.run("ip link set eth0 up")
        wait_for_links(firewall, True, True)
        assert exchange(wire, udp(1)) == [udp(1)]
    assert ports(firewall, "driver") == [driver] * 2
    wire.right.run("ip link set eth0 down")
    wait_for(lambda: not has_carrier(wire.left))
    firewall.kill()
    wire.right.run("ip link set eth0 up")
    wait_for_links(join(workers, "--links-follow"), True, True)


@pytest.mark.concurrent
@pytest.mark.parametrize("event, message", [("reset", "asks for a reset"),
                                            ("removal", "attached again")])
def test_a_device_event_under_load(faults, start, tmp_path, event, message):
    firewall = start(ALL, looping_ports(tmp_path, [udp(1)], 2), "--workers=2")
    for turn in (1, 2):
        setattr(faults, event, True)
        firewall.wait_for_log(message, turn)
        wait_for_links(firewall, True, True)
        wait_for_traffic(firewall)
    firewall.stop()


@pytest.mark.parametrize("role, peer_role", [("server", "client"), ("client", "server")])
def test_a_memif_peer_may_die_under_load_and_return(start, tmp_path, role, peer_role):
    """Long frames keep the worker inside the peer's rings for most of its time."""
    memif = f"net_memif0,socket={tmp_path}/memif,socket-abstract=no,bsize=16384,rsize=12"
    source = looping_ports(tmp_path, [udp(1, payload=bytes(1400))])[0]
    firewall = start(ALL, [source, f"wan={memif},role={role}"])
    for how in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL):
        peer = start(ALL, [f"{memif},role={peer_role}"])
        wait_for_traffic(peer, "rx")
        peer.process.send_signal(how)
        peer.process.wait()
        wait_for_links(firewall, True, False)
    firewall.stop()


def test_memif_servers_share_a_socket(start, tmp_path):
    memif = f"socket=weir-test-{os.getpid()}"
    firewall = start(ALL, [f"net_memif{i},id={i},role=server,{memif}" for i in (0, 1)],
                     "--idle-sleep=500")
    sink = start(ALL, [f"net_memif0,id=1,{memif}", IDLE_PORTS[1]], "--idle-sleep=500")
    for _ in range(2):
        source = start(ALL, [looping_ports(tmp_path, [udp(1)])[0], f"net_memif0,id=0,{memif}"])
        wait_for_traffic(sink)
        source.kill()
        wait_for_links(firewall, False, True)
    firewall.stop()
