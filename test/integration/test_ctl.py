"""`weir ctl` and the control socket: figures, tables, and clients that misbehave."""
import grp
import json
import os
import random
import socket
import stat

import pytest

from harness import wait_for, write_pcap
from traffic import IDLE_PORTS, Connection, looping_ports, udp

RULES = 'forward proto udp to any port 1 name "one"\ndrop proto udp to any port 2\n'


@pytest.fixture
def firewall(start):
    return start(RULES, IDLE_PORTS, "--idle-sleep=1000")


def replaying(start, folder, rules, frames):
    ports = [f"lan=net_pcap0,rx_pcap={write_pcap(folder / 'in', frames)}", IDLE_PORTS[1]]
    firewall = start(rules, ports, "--idle-sleep=1000", "--max-flows=10000")

    def done():
        stats = firewall.ctl("stats")
        return stats["tx"] + sum(stats["drops"].values()) == len(frames)

    wait_for(done)
    return firewall


def test_status_stats_and_rules(start, tmp_path):
    firewall = replaying(start, tmp_path, RULES, [udp(1), udp(1), udp(2), udp(3)])
    status, stats = firewall.ctl("status"), firewall.ctl("stats")
    assert (status["generation"], status["rules"]) == (1, 2) and status["engine"]
    assert (stats["rx"], stats["tx"], stats["ports"][1]["tx_bytes"]) == (4, 2, 84)
    assert {key: count for key, count in stats["drops"].items() if count} == {
        "rule": 1, "default": 1}
    assert [(rule["source"], rule["name"], rule["packets"], rule["bytes"])
            for rule in firewall.ctl("rules")] == [
        (f"{firewall.rules}:1", "one", 2, 84), (f"{firewall.rules}:2", None, 1, 42)]
    for command, words in (("status", "rules 2"), ("stats", "drop rule 1"), ("rules", "2 84 one")):
        assert words in " ".join(firewall.ctl(command, json_output=False).stdout.split())


def test_names_cannot_command_the_terminal(start):
    firewall = start('drop proto udp name "a\x1b[2Jb"\n', IDLE_PORTS, "--idle-sleep=1000")
    assert firewall.ctl("rules")[0]["name"] == "a\x1b[2Jb"
    assert "\x1b" not in firewall.ctl("rules", json_output=False).stdout


def test_flows_are_listed_filtered_and_flushed(start, tmp_path):
    frames = [udp(53 + i % 2, src=f"10.1.{i // 250}.{i % 250}") for i in range(1000)]
    firewall = replaying(start, tmp_path, "forward state new\n", frames)
    assert len(firewall.ctl("flows")) == firewall.ctl("stats")["flows"]["active"] == 1000
    flow, = firewall.ctl("flows", "host", "10.1.0.7")
    assert flow.pop("expires_seconds") > 0
    assert flow == {"proto": "udp", "src": "10.1.0.7", "src_port": 4000, "dst": "10.0.0.2",
                    "dst_port": 54, "state": "unreplied", "in": "lan", "out": "wan", "mark": 0,
                    "zone": 0, "rule": f"{firewall.rules}:1"}
    assert firewall.ctl("flows", "proto", "tcp") == []
    assert "not a port" in firewall.ctl("flows", "flush", "port", "x", status=1).stderr
    assert firewall.ctl("flows", "flush", "host", "10.1.0.0/24", "port", "53") == {"flushed": 125}
    assert len(firewall.ctl("flows", "proto", "udp")) == 875


def test_top_ranks_the_busiest_rules(start, tmp_path):
    firewall = start(RULES, looping_ports(tmp_path, [udp(1), udp(2), udp(2), udp(2)]))
    frame = wait_for(lambda: (found := firewall.ctl("top", "--frames=1", "--interval=0.05"))
                     ["rx_pps"] and found["rules"] and found)
    assert [rule["name"] for rule in frame["rules"]] == [None, "one"]
    assert [drop["reason"] for drop in frame["drops"]] == ["rule"]
    table = firewall.ctl("top", "--frames=2", "--interval=0.01", json_output=False).stdout
    assert table.count("generation 1") == 2


def test_only_the_owner_and_the_group_may_connect(start, firewall):
    assert stat.S_IMODE(firewall.socket.stat().st_mode) == 0o600
    group = grp.getgrgid(os.getgid()) if os.geteuid() else grp.getgrnam("nogroup")
    shared = start(RULES, IDLE_PORTS, "--socket-group", group.gr_name).socket.stat()
    assert (stat.S_IMODE(shared.st_mode), shared.st_gid) == (0o660, group.gr_gid)


def test_a_live_socket_is_kept_and_a_dead_one_replaced(weir, start, firewall):
    result = weir("run", "--rules", firewall.rules, "--port", IDLE_PORTS[0],
                  "--socket", firewall.socket, status=1)
    assert "another process listens" in result.stderr
    assert firewall.ctl("status")["rules"] == 2
    firewall.kill()
    assert "Is Weir running?" in firewall.ctl("status", status=1).stderr
    start("drop proto udp\n", IDLE_PORTS, "--socket", firewall.socket)
    assert firewall.ctl("status")["rules"] == 1


@pytest.mark.parametrize("words", [["statsu"], ["stats", "x"], ["add"], ["set", "s", "x", "::1"],
                                   ["changes", "flush", "--confirm=5"], ["flows", "port"]])
def test_bad_usage(weir, tmp_path, words):
    assert "--help" in weir("ctl", "--socket", tmp_path / "none", *words, status=2).stderr


def test_garbage_gets_an_error_and_the_connection_goes_on(firewall):
    client, draw = Connection(firewall), random.Random(1)
    requests = [[], {}, {"command": 1}, {"command": "x"}, {"command": "status", "x": 1},
                {"command": "reload", "confirm": -1}, {"command": "reload", "file": 1},
                {"command": "flows", "host": "x"}, {"command": "change", "changes": {}},
                *({"command": "change", "changes": [change]} for change in (
                    1, {}, {"op": "add"}, {"op": "add", "rule": "drop", "ttl": "x"},
                    {"op": "add", "rule": "drop\nforward"}, {"op": "add", "rule": ""},
                    {"op": "add", "rule": "default forward"}, {"op": "add", "rule": "drop", "x": 1},
                    {"op": "delete", "name": "one", "ttl": 1},
                    {"op": "set-add", "set": "s", "addresses": [1]}))]
    lines = [b"", b"[" * 100000, *(json.dumps(request).encode() for request in requests),
             *(draw.randbytes(200).replace(b"\n", b"") for _ in range(50))]
    for line in lines:
        client.socket.sendall(line + b"\n")
        assert client.receive()["error"], line
    assert client.ask("status")["generation"] == 1


def test_too_much_gets_an_error(firewall):
    client = Connection(firewall)
    client.socket.sendall(b" " * (1 << 20))
    assert "limit of 1 MiB" in client.receive()["error"]
    batch = "add drop proto udp\n" * 50000
    assert "limit of 1 MiB" in firewall.ctl("batch", input=batch, status=1).stderr


def test_stalled_clients_hold_nobody_up(start, tmp_path):
    firewall = start(RULES * 5000, looping_ports(tmp_path, [udp(1)]))
    stalled = [Connection(firewall) for _ in range(70)]
    assert "too many clients" in stalled[0].receive()["error"]
    stalled[-1].socket.sendall(b'{"command": "sta')
    stalled[-2].socket.sendall(b'{"command": "rules"}\n')
    stalled[-3].socket.sendall(b'{"command": "reload"}\n')
    stalled[-3].socket.shutdown(socket.SHUT_RDWR)
    assert "item" in stalled[-2].receive()

    firewall.wait_for_log("reloaded")
    sent = firewall.ctl("stats")["tx"]
    wait_for(lambda: firewall.ctl("stats")["tx"] > sent)
    firewall.reload(RULES)
    assert sum(1 for _ in iter(stalled[-2].receive, {"result": None})) == 9999
    firewall.stop()


def test_a_stalled_client_times_out(firewall):
    client = Connection(firewall)
    client.socket.sendall(b'{"command": "sta')
    assert "timed out" in client.receive()["error"]
