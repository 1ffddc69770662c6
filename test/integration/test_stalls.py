"""Nothing outside Weir, and no long job inside it, holds up the control core.

Each test stalls something for good, so an answer that comes at all did not wait for it.
"""
import contextlib
import json
import os
import select
import signal
import subprocess

import pytest

from harness import PATIENCE, wait_for
from test_faults import stuck_ports, wait_until_stuck
from traffic import IDLE_PORTS, Connection, looping_ports, udp

RULES = 'forward log name "all"\n'


def names(firewall):
    return [rule["name"] for rule in Connection(firewall).ask("rules")]


def send(firewall, command, **arguments):
    """Returns the connection without waiting for the answer."""
    control = Connection(firewall)
    control.socket.sendall(json.dumps({"command": command, **arguments}).encode() + b"\n")
    return control


def has_answered(control):
    return bool(select.select([control.socket], [], [], 0)[0])


def check_that_it_lives(firewall):
    control = Connection(firewall)
    control.change({"op": "add", "rule": "drop proto tcp", "name": "brief", "ttl": 0.05})
    control.ask("change", changes=[{"op": "delete", "name": "all"}], confirm=0.05)
    wait_for(lambda: names(firewall) == ["all"], "an expiry and a rollback")


@pytest.mark.parametrize("has_reader", [False, True])
def test_a_log_that_nobody_reads(start, tmp_path, has_reader):
    os.mkfifo(log := tmp_path / "log")
    with open(log, "r+b", buffering=0) if has_reader else contextlib.nullcontext():
        firewall = start(RULES, looping_ports(tmp_path, [udp(1)]), "--log-file", log,
                         "--log-rate=1000000")
        wait_for(lambda: Connection(firewall).ask("stats")["log_lost"], "lost lines")
        firewall.reload(RULES)
        check_that_it_lives(firewall)
        if not has_reader:
            with open(log, "rb") as late:
                assert b"action=forward" in late.readline()
        firewall.stop()


def test_output_that_nobody_reads(weir, tmp_path):
    (rules := tmp_path / "rules").write_text(RULES)

    class firewall:
        socket = tmp_path / "socket"

    ports = [f"--port={port}" for port in looping_ports(tmp_path, [udp(1)])]
    with subprocess.Popen([weir.path, "run", "--rules", rules, "--socket", firewall.socket, *ports,
                           "--log-rate=1000000"],
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        try:
            next(line for line in process.stdout if b"ready" in line)
            wait_for(lambda: Connection(firewall).ask("stats")["log_lost"], "lost lines")
            check_that_it_lives(firewall)
            process.terminate()
            assert process.wait(PATIENCE) == 0
        finally:
            process.kill()


@pytest.mark.parametrize("has_writer", [False, True])
def test_a_reload_from_a_pipe_that_stays_silent(start, tmp_path, has_writer):
    os.mkfifo(pipe := tmp_path / "pipe")
    firewall = start(RULES, IDLE_PORTS, "--idle-sleep=1000")
    with open(pipe, "r+b", buffering=0) if has_writer else contextlib.nullcontext():
        stuck = send(firewall, "reload", file=str(pipe))
        check_that_it_lives(firewall)
        assert not has_answered(stuck)
        if has_writer:
            firewall.ctl("reload")
            assert "gave up waiting" in stuck.receive()["error"]
        else:
            firewall.stop()
            assert "stopping" in stuck.receive()["error"]


def test_expiry_and_rollback_pass_a_change_that_waits_for_the_disk(start, tmp_path):
    """The state file's draft is a FIFO without a reader, so opening it never ends."""
    state = tmp_path / "state"
    firewall = start(RULES, IDLE_PORTS, "--idle-sleep=1000", "--state-dir", state)
    control = Connection(firewall)
    control.change({"op": "add", "rule": "drop proto tcp", "name": "brief", "ttl": 1})
    control.ask("change", changes=[{"op": "add", "rule": "drop", "name": "tried"}], confirm=600)
    (state / "changes.jsonl").unlink()
    os.mkfifo(state / "changes.jsonl.new")
    stuck = send(firewall, "change", changes=[{"op": "add", "rule": "drop", "name": "unsaved"}])
    wait_for(lambda: names(firewall) == ["tried", "all"], "the expiry")
    firewall.ctl("rollback")
    assert names(firewall) == ["all"] and not has_answered(stuck)
    firewall.stop()
    assert "error" in stuck.receive()


def test_status_while_a_change_waits_for_a_stuck_worker(start, tmp_path):
    with stuck_ports(tmp_path) as ports:
        firewall = start("forward\n", ports, "--workers=2", "--idle-sleep=1000")
        wait_until_stuck(firewall)
        change = send(firewall, "change", changes=[{"op": "add", "rule": "drop"}])
        for _ in range(20):
            assert Connection(firewall).ask("status")["generation"] == 1
        assert not has_answered(change)
    assert change.receive()["result"]["generation"] == 2
    firewall.stop(signal.SIGINT)
