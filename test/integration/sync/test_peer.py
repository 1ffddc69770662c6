"""Two boxes that share their state, over the loopback of a namespace."""
import contextlib
import os
import select
import signal
import socket
import threading

import pytest

from boxes import (RST, RULES, answers, banned, ends, established, flows, handshakes, offence, tcp)
from harness import PATIENCE, wait_for, write_pcap
from pair import inside, write_key
from traffic import IDLE_PORTS, Connection, udp

A, B, RELAY = 3001, 3002, 3003
PCAP_HEAD_BYTES = 24


class Site:
    """Box A has the wire's lan port and box B its wan port. Each sends back what it forwards."""

    def __init__(self, wire, start, folder):
        self.wire, self._start, self.key = wire, start, write_key(folder / "key")
        wire.middle.run("ip link set lo up")
        self._ends = {A: wire.left, B: wire.right}
        for end in self._ends.values():
            end.run("echo 1 >/proc/sys/net/ipv6/conf/eth0/disable_ipv6")

    def start(self, own, *options, peer=None, rules=RULES, ports=None):
        firewall = self._start(
            rules, ports or ["lan" if own == A else "wan"], f"--peer-listen=127.0.0.1:{own}",
            f"--peer=127.0.0.1:{peer or A + B - own}", "--peer-key", self.key, "--idle-sleep=1000",
            "--max-flows=10000", *options, namespace=self.wire.middle)
        firewall.end = self._ends[own]
        return firewall

    def start_both(self):
        boxes = self.start(A), self.start(B)
        wait_until_in_sync(*boxes)
        return boxes

    def drop(self, match):
        """Loses the pair's packets that match. With None it loses none."""
        self.wire.middle.run("iptables -F INPUT" if match is None
                             else f"iptables -A INPUT {match} -j DROP")


@pytest.fixture
def site(wire, start, tmp_path):
    return Site(wire, start, tmp_path)


def peer(firewall, part="status"):
    return Connection(firewall).ask(part)["peer"]


def wait_until_in_sync(*boxes):
    wait_for(lambda: all(peer(box)["in_sync"] for box in boxes), "full copies")


def send(firewall, frames):
    """Returns how many were forwarded."""
    control = Connection(firewall)
    before = control.ask("stats")
    with inside(firewall.end, socket.socket, socket.AF_PACKET, socket.SOCK_RAW) as end:
        for frame in frames:
            end.sendto(frame, ("eth0", 0))

    def handled(stats):
        return stats["tx"] + sum(stats["drops"].values())
    wait_for(lambda: handled(control.ask("stats")) == handled(before) + len(frames))
    return control.ask("stats")["tx"] - before["tx"]


def wait_for_state(boxes, wanted_flows, wanted_bans=()):
    wait_for(lambda: all(flows(box) == wanted_flows and set(banned(box)) == set(wanted_bans)
                         for box in boxes), "both boxes to agree")


@pytest.mark.concurrent
def test_flows_and_bans_cross_in_both_directions(site):
    a, b = boxes = site.start_both()
    send(a, handshakes(range(100, 110)) + [offence("192.0.2.1")])
    send(b, handshakes(range(200, 210)) + [offence("fd00::bad")])
    state = established([*range(100, 110), *range(200, 210)])
    wait_for_state(boxes, state, ["192.0.2.1", "fd00::bad"])
    assert send(b, answers([*range(100, 110), 300], seq=10 ** 9)) == 10

    send(a, [tcp(*ends(200), RST, 1)])
    b.ctl("flows", "flush", "port", 101)
    b.ctl("set", "banned", "delete", "192.0.2.1")
    del state[101]
    wait_for(lambda: flows(b).get(200) != "established", "the reset")
    a.ctl("flows", "flush", "port", 200)
    del state[200]
    wait_for_state(boxes, state, ["fd00::bad"])
    assert peer(a)["ready"]


@pytest.mark.concurrent
def test_a_box_that_joins_or_returns_gets_everything(site):
    a = site.start(A)
    assert not peer(a)["connected"]
    send(a, handshakes(range(100, 200)) + [offence("192.0.2.1")])
    b = site.start(B)
    wait_for_state([b], established(range(100, 200)), ["192.0.2.1"])
    a.kill()
    wait_for(lambda: not peer(b)["connected"] and peer(b)["lag_seconds"] > 0.2)
    a = site.start(A)
    wait_for(lambda: peer(a)["ready"])
    assert (flows(a), set(banned(a))) == (established(range(100, 200)), {"192.0.2.1"})


@pytest.mark.concurrent
def test_a_box_whose_new_rules_track_state_gets_everything(site):
    a, b = site.start(A), site.start(B, rules="drop\n")
    send(a, handshakes([100]) + [offence("192.0.2.1")])
    wait_until_in_sync(a, b)
    b.reload(RULES)
    wait_for_state([a, b], established([100]), ["192.0.2.1"])


def test_loss_and_a_partition_that_heals_converge(site):
    a, b = boxes = site.start_both()
    site.drop("-m statistic --mode nth --every 5 --packet 0")
    send(a, handshakes(range(100, 200)) + [offence("192.0.2.1"), offence("192.0.2.2")])
    wait_for_state(boxes, established(range(100, 200)), ["192.0.2.1", "192.0.2.2"])

    site.drop("")
    wait_for(lambda: all("does not answer" in box.log for box in boxes), "the partition to show")
    a.ctl("flows", "flush", "port", 100)
    a.ctl("set", "banned", "delete", "192.0.2.1")
    send(a, handshakes([300]))
    send(b, handshakes([400]) + [offence("192.0.2.3")])
    site.drop(None)
    wait_for_state(boxes, established([*range(101, 200), 300, 400]), ["192.0.2.2", "192.0.2.3"])


def test_a_flow_in_use_does_not_lapse_on_the_standby(site):
    a, b = site.start_both()
    send(a, [udp(53)])
    wait_for(lambda: flows(b))
    received = peer(b, "stats")["flows_received"]
    wait_for(lambda: send(a, [udp(53)]) and peer(b, "stats")["flows_received"] > received,
             "a renewal")
    assert b.ctl("flows")[0]["expires_seconds"] > 20


def test_a_box_that_falls_behind_gets_a_full_copy(site, tmp_path):
    """The burst is longer than the ring of events, and the peer is silent meanwhile."""
    count, pipe = 51_200, tmp_path / "pipe"
    burst = write_pcap(tmp_path / "burst", (udp(53, src_port=1 + i) for i in range(count)))
    options = "--max-flows=100000", "--timeouts=udp=600"
    os.mkfifo(pipe)
    with open(pipe, "r+b", buffering=0) as writer:
        writer.write(burst.read_bytes()[:PCAP_HEAD_BYTES])
        a = site.start(A, *options, ports=[f"net_pcap0,rx_pcap={pipe}", IDLE_PORTS[1]])
        b = site.start(B, *options)
        wait_until_in_sync(a, b)
        b.process.send_signal(signal.SIGSTOP)
        writer.write(burst.read_bytes()[PCAP_HEAD_BYTES:])
    wait_for(lambda: a.ctl("stats")["flows"]["active"] == count)
    b.process.send_signal(signal.SIGCONT)
    wait_for(lambda: b.ctl("stats")["flows"]["active"] == count, "every flow")
    wait_for(lambda: peer(a, "stats")["copies_sent"] > 1)


def test_another_key_shares_nothing(site, tmp_path):
    a = site.start(A)
    send(a, handshakes([100]))
    b = site.start(B, "--peer-key", write_key(tmp_path / "other"))
    b.wait_for_log("not sealed with this box's key")
    wait_for(lambda: peer(b, "stats")["forgeries"])
    assert not flows(b) and not peer(b)["connected"]


@contextlib.contextmanager
def relay(site, alter):
    """Passes one connection from RELAY on to box B, through alter(). Yields what A sent."""
    listener = inside(site.wire.middle, socket.create_server, ("127.0.0.1", RELAY))
    listener.settimeout(PATIENCE)
    record = bytearray()

    def serve():
        with listener.accept()[0] as a, dial(site) as b, contextlib.suppress(OSError):
            while data := (source := select.select([a, b], [], [])[0][0]).recv(1 << 20):
                if source is a:
                    record.extend(data)
                (b if source is a else a).sendall(alter(data) if source is a else data)

    threading.Thread(target=serve, daemon=True).start()
    with listener:
        yield record


def dial(site, source="127.0.0.1"):
    return inside(site.wire.middle, socket.create_connection, ("127.0.0.1", B), PATIENCE,
                  (source, 0))


@pytest.mark.parametrize("alter", [lambda data: data[:-20] + b"?" * 20,
                                   lambda data: data + data], ids=["changed", "repeated"])
def test_a_message_that_is_tampered_with_ends_the_connection(site, alter):
    b = site.start(B)
    with relay(site, lambda data: alter(data) if len(data) > 100 else data):
        a = site.start(A, peer=RELAY)
        send(a, handshakes([100, 101]))
        wait_for(lambda: peer(b, "stats")["forgeries"])


def test_a_recorded_connection_cannot_be_played_again(site):
    b = site.start(B)
    with relay(site, lambda data: data) as record:
        a = site.start(A, peer=RELAY)
        send(a, handshakes([100]))
        wait_for(lambda: flows(b) == established([100]))
        a.kill()
    wait_for(lambda: "cannot hear from the peer" in b.log)
    b.ctl("flows", "flush")
    assert socket.inet_aton("10.0.0.1") not in record
    for turn, source in enumerate(["127.0.0.1", "127.0.0.9"], 1):
        with dial(site, source) as again, contextlib.suppress(ConnectionError):
            again.sendall(record)
            wait_for(lambda: peer(b, "stats")["forgeries"] == turn)
    assert "another address" in b.log and not flows(b)


@pytest.mark.parametrize("options, status, message", [
    (["--peer=10.0.0.0.0"], 2, "is not an address"),
    (["--peer=127.0.0.1:0"], 2, "is not an address"),
    (["--peer=[::1"], 2, "is not an address"),
    (["--peer=127.0.0.1"], 1, "a pair needs all of"),
    (["--peer=::1", "--peer-listen=127.0.0.1", "--peer-key=key"], 1, "both be IPv4"),
    *((["--peer=[::1]:1", "--peer-listen=[::1]:2", f"--peer-key={name}"], 1, message)
      for name, message in [("none", "none: cannot read the key"), ("short", "short: a key has 32"),
                            ("open", "open: any user can reach")]),
])
def test_bad_options(weir, tmp_path, options, status, message):
    write_key(tmp_path / "open").chmod(0o644)
    write_key(tmp_path / "short").write_text("secret\n")
    assert message in weir("run", "--rules=/dev/null", "--port=net_null0", *options, cwd=tmp_path,
                           status=status).stderr
