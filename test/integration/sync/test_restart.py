"""Flows and dynamic sets across a stop, a kill and a damaged file."""
import ctypes
import random
import signal
import socket
import struct
import time
from pathlib import Path

import pytest

from boxes import RST, RULES, answers, banned, ends, established, flows, handshakes, offence, tcp
from harness import PATIENCE, wait_for, write_pcap
from pair import inside
from traffic import IDLE_PORTS, udp

PORTS = range(1000, 1040)
HEAD_BYTES = 32


@pytest.fixture
def saved(tmp_path):
    return tmp_path / "state" / "flows"


@pytest.fixture
def run(start, saved, tmp_path):
    """run(frames) returns a Weir that has had them."""
    def run_on(frames=()):
        firewall = start(RULES, [f"lan=net_pcap0,rx_pcap={write_pcap(tmp_path / 'in', frames)}",
                                 IDLE_PORTS[1]],
                         "--state-dir", saved.parent, "--idle-sleep=1000", "--max-flows=10000")
        wait_for(lambda: firewall.ctl("stats")["rx"] == len(frames))
        return firewall
    return run_on


def xxh3(data, seed=0):
    function = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
    function.argtypes = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64
    function.restype = ctypes.c_uint64
    return function(data, len(data), seed)


def batches(data):
    """The time and the bytes of each, as saved_file.h has them."""
    at = HEAD_BYTES
    while at + 16 <= len(data):
        length, then = struct.unpack_from("!QQ", data, at)
        yield then, data[at + 16:at + 16 + length]
        at += 24 + length


def make_file(parts, version=1):
    data = b"weirflow" + struct.pack("!QQ", version, 1)
    data += struct.pack("!Q", xxh3(data))
    for then, body in parts:
        head = struct.pack("!QQ", len(body), then)
        data += head + body + struct.pack("!Q", xxh3(body, xxh3(head)))
    return data


def test_connections_and_bans_outlast_a_restart(run):
    run(handshakes(PORTS) + [offence("192.0.2.1"), offence("fd00::bad")]).stop()
    firewall = run(answers([*PORTS, 2000]) + answers(PORTS[:1], seq=10 ** 9))
    assert flows(firewall) == established(PORTS)
    assert set(banned(firewall)) == {"192.0.2.1", "fd00::bad"}
    assert "warning" not in firewall.log
    counters = firewall.stop()
    assert (counters["tx"], counters["drops"]) == (len(PORTS), {"default": 2})


def test_the_downtime_is_taken_off(run, saved):
    run(handshakes([1000]) + [udp(53), offence("192.0.2.1")]).stop()
    saved.write_bytes(make_file((then - 1000_000, body)
                                for then, body in batches(saved.read_bytes())))
    firewall = run()
    flow, = firewall.ctl("flows")
    assert flow["src_port"] == 1000 and 430_900 < flow["expires_seconds"] <= 431_000
    assert 2500 < banned(firewall)["192.0.2.1"] <= 2600


@pytest.mark.concurrent
def test_a_kill_keeps_what_was_written_as_it_happened(run, saved):
    run(handshakes(PORTS[:20]) + [offence("192.0.2.1")]).stop()
    firewall = run(handshakes(PORTS[20:]) + [tcp(*ends(PORTS[0]), RST, 1), udp(53)])
    firewall.ctl("flows", "flush", "port", PORTS[1])
    firewall.ctl("set", "banned", "delete", "192.0.2.1")
    firewall.ctl("set", "banned", "add", "198.51.100.0/24")
    wait_for(lambda: bytes([198, 51, 100, 0]) in saved.read_bytes(), "the last change")
    firewall.kill()
    # The windows have moved on since they were written.
    firewall = run(answers(PORTS[2:], seq=10 ** 9))
    assert {PORTS[0]: "close", **flows(firewall)} == {PORTS[0]: "close", **established(PORTS[2:])}
    assert set(banned(firewall)) == {"198.51.100.0/24"}
    assert firewall.stop()["tx"] == len(PORTS) - 2


def test_a_proxied_connection_outlasts_a_stop_and_a_kill(start, wire, saved):
    def begin():
        return start("forward state established\nsynproxy proto tcp to any port 80\n", wire.ports,
                     "--state-dir", saved.parent, "--idle-sleep=500", "--max-flows=1000",
                     namespace=wire.middle)

    def talk():
        for sender, receiver in ((client, server), (server, client)):
            sender.sendall(b"still there")
            assert receiver.recv(99) == b"still there"

    firewall = begin()
    with (inside(wire.right, socket.create_server, (wire.RIGHT, 80)) as listener,
          inside(wire.left, socket.create_connection, (wire.RIGHT, 80), PATIENCE) as client,
          listener.accept()[0] as server):
        server.settimeout(PATIENCE)
        for how in (signal.SIGTERM, signal.SIGKILL):
            talk()
            firewall.process.send_signal(how)
            firewall.process.wait()
            firewall = begin()
        talk()


def test_a_file_of_version_1_opens_whole(run, saved):
    """It was written once, and stays as it is. Only its times are brought up to date."""
    stored = bytes.fromhex(Path(__file__).with_name("flows-1.hex").read_text())
    saved.parent.mkdir()
    saved.write_bytes(make_file((int(time.time() * 1000), body) for _, body in batches(stored)))
    assert make_file(batches(stored)) == stored
    firewall = run(answers([1000, 1001]))
    assert flows(firewall) == {**established([1000, 1001]), 4000: "unreplied"}
    assert set(banned(firewall)) == {"192.0.2.1", "fd00::bad"}
    assert firewall.stop()["tx"] == 2


@pytest.mark.parametrize("damage, cause", [
    (lambda data: b"", "it has no head"),
    (lambda data: data[:HEAD_BYTES], "it ends too soon"),
    (lambda data: data[:-1], "it is damaged from byte 32"),
    (lambda data: data[:17] + b"x" + data[18:], "its head is damaged"),
    (lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], "it is damaged from byte 32"),
    (lambda data: make_file(batches(data), version=2), "it has version 2"),
    (lambda data: make_file([(0, b"\x01\x00\x01x")]), "it has a bad entry"),
])
def test_a_damaged_file_costs_the_flows_and_no_more(run, saved, damage, cause):
    run(handshakes(PORTS)).stop()
    saved.write_bytes(damage(saved.read_bytes()))
    firewall = run(handshakes([2000]))
    assert f"{saved}: saved flows are lost: {cause}" in firewall.log
    assert flows(firewall) == established([2000])


def test_any_bytes_under_a_right_checksum_are_survived(run, saved):
    run(handshakes(PORTS[:4]) + [udp(53), offence("192.0.2.1"), offence("fd00::bad")]).stop()
    (then, body), = batches(saved.read_bytes())
    entries, draw = [], random.Random(1)
    while body:
        length = 3 + int.from_bytes(body[1:3], "big")
        entries.append(body[:length])
        body = body[length:]
    for _ in range(6):
        changed = [bytearray(entry) for entry in entries * 20]
        for entry in draw.sample([entry for entry in changed if len(entry) > 3], 20):
            entry[draw.randrange(3, len(entry))] ^= 1 << draw.randrange(8)
        saved.write_bytes(make_file([(then, b"\xff\x00\x01?" + b"".join(changed))]))
        firewall = run(answers(PORTS[:4]))
        assert flows(firewall)
        firewall.stop()


def test_a_file_that_cannot_be_written_gives_a_warning(run, saved):
    (saved.parent / "flows.new").mkdir(parents=True)
    firewall = run(handshakes(PORTS))
    firewall.wait_for_log("cannot save the flows")
    wait_for(lambda: firewall.ctl("status")["flow_saving_failed"])
    (saved.parent / "flows.new").rmdir()
    firewall.stop()
    assert flows(run()) == established(PORTS)
