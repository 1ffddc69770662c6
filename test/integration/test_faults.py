"""Faults around a running Weir. The old rules keep running, or it exits with a cause."""
import contextlib
import itertools
import json
import os
import re
import select
import signal
import subprocess
import threading
import time
from pathlib import Path

import pytest

from harness import PATIENCE, Firewall, can_make_namespaces, wait_for, write_pcap
from test_rbrp import ENGINE, host_rules, native
from traffic import IDLE_PORTS, Connection, looping_ports, udp

PASSED, BLOCKED = udp(1), udp(2, payload=bytes(58))
BLOCK = "drop proto udp to any port 2\n"
RULES = BLOCK + "forward\n"


@pytest.fixture
def busy(start, tmp_path):
    """Starts a Weir that gets PASSED and BLOCKED in turn, for ever."""
    def start_busy(rules, *options, wan=IDLE_PORTS[1]):
        return start(rules, [looping_ports(tmp_path, [PASSED, BLOCKED])[0], wan], *options)
    return start_busy


def stats(firewall):
    return Connection(firewall).ask("stats")


def wait_for_traffic(firewall):
    sent = stats(firewall)["tx"]
    wait_for(lambda: stats(firewall)["tx"] > sent + 5000, "traffic")


def sent_bytes(firewall):
    return int(re.search(r"^wan +\d+ +\d+ +\d+ +(\d+)", firewall.output, re.M)[1])


def stop_and_check(firewall):
    """The counters add up, and the bytes that left show that no BLOCKED frame did."""
    counters = firewall.stop()
    assert sent_bytes(firewall) == counters["tx"] * len(PASSED) > 0
    assert counters["drops"]["rule"] == counters["rx"] // 2
    return counters


@contextlib.contextmanager
def stuck_ports(folder):
    """A port whose second worker blocks in its driver, until the block ends."""
    capture, pipe = write_pcap(folder / "in.pcap", [PASSED, BLOCKED]), folder / "pipe"
    os.mkfifo(pipe)
    with open(pipe, "r+b", buffering=0) as writer:
        writer.write(capture.read_bytes())
        yield [f"lan=net_pcap0,rx_pcap={capture},rx_pcap={pipe}", IDLE_PORTS[1]]


def wait_until_stuck(firewall):
    threads = Path(f"/proc/{firewall.process.pid}/task")
    pipe = firewall.socket.with_name("pipe")

    def reads_the_pipe(thread):
        with contextlib.suppress(OSError, IndexError):
            call = (thread / "syscall").read_text().split()
            return (thread / "fd" / str(int(call[1], 16))).resolve().name == pipe.name
    wait_for(lambda: any(map(reads_the_pipe, threads.iterdir())), "a stuck worker")


@pytest.fixture(scope="module")
def abandoned(weir, tmp_path_factory):
    """By signal, a Weir that got it while a worker was stuck. Each takes 30 s to give up."""
    with contextlib.ExitStack() as stack:
        firewalls = {}
        for how in (signal.SIGHUP, signal.SIGTERM):
            folder = tmp_path_factory.mktemp("stuck")
            firewall = Firewall(weir.path, folder, RULES, stack.enter_context(stuck_ports(folder)),
                                ["--workers=2", "--idle-sleep=5000"])
            stack.callback(firewall.kill)
            firewall.wait_for_log("ready")
            wait_until_stuck(firewall)
            firewall.process.send_signal(how)
            firewalls[how] = firewall
        yield firewalls


@pytest.mark.usefixtures("abandoned")  # Its wait passes while the other tests run.
def test_a_change_waits_for_a_stalled_worker(start, tmp_path):
    with stuck_ports(tmp_path) as ports:
        firewall = start(RULES, ports, "--workers=2", "--idle-sleep=1000")
        wait_until_stuck(firewall)
        control = Connection(firewall)
        control.socket.sendall(b'{"command":"change","changes":[{"op":"add","rule":"drop"}]}\n')
        assert not select.select([control.socket], [], [], 0.3)[0]
    assert control.receive()["result"]["generation"] == 2
    assert firewall.stop()["rx"] == 4


def test_each_allocation_of_a_reload_and_a_change_may_fail(faults, busy, tmp_path):
    rules = ("set s { 192.0.2.1 }\nclass c rate 1mbit\n" + BLOCK +
             "queue c from @s limit 1/s log\nforward\n")
    firewall = busy(rules, "--engine=linear", "--state-dir", tmp_path / "state")
    change = {"command": "change", "changes": [
        {"op": "add", "rule": "drop proto tcp", "name": "added"},
        {"op": "set-add", "set": "s", "addresses": ["192.0.2.2"]},
        {"op": "delete", "name": "added"}]}
    for request in (change, {"command": "reload"}):
        for number in itertools.count(1):
            control = Connection(firewall)
            reply, faults.allocation_countdown = b"", number
            with contextlib.suppress(ConnectionError):
                control.socket.sendall(json.dumps(request).encode() + b"\n")
                reply = control.lines.readline()
            reached, faults.allocation_countdown = faults.allocation_countdown <= 0, 0
            assert firewall.process.poll() is None, f"allocation {number}\n{firewall.log[-999:]}"
            if not reached:
                break
        assert number > 30 and b'"result"' in reply
    assert len(Connection(firewall).ask("rules")) == 3
    stop_and_check(firewall)
    stop_and_check(busy(rules, "--state-dir", tmp_path / "state"))


def test_an_empty_mbuf_pool(faults, busy, monkeypatch):
    monkeypatch.setenv("WEIR_FAULTS_POOL", "1")
    firewall = busy(RULES)
    wait_for_traffic(firewall)
    faults.empty_pool = True

    def starved():
        before = stats(firewall)["rx"]
        firewall.reload(RULES)
        return stats(firewall)["rx"] == before
    wait_for(starved, "the pool to run out")
    faults.empty_pool = False
    wait_for_traffic(firewall)
    stop_and_check(firewall)


def test_a_memif_peer_that_hangs_and_dies(start, busy, tmp_path):
    memif = f"net_memif0,socket={tmp_path}/memif,socket-abstract=no"
    firewall = busy(RULES, wan=f"wan={memif},role=server")
    for _ in range(2):
        peer = start("drop", [memif], "--idle-sleep=200")
        wait_for_traffic(firewall)
        peer.process.send_signal(signal.SIGSTOP)
        full = stats(firewall)["drops"]["tx-full"]
        wait_for(lambda: stats(firewall)["drops"]["tx-full"] > full, "a full ring")
        peer.process.send_signal(signal.SIGCONT)
        wait_for_traffic(firewall)
        # DPDK's driver unmaps a lost peer's rings without waiting for a burst that uses them.
        firewall.ctl("add", 'drop proto udp to any port 1 name "pause"')
        peer.kill()
        wait_for(lambda: not Connection(firewall).ask("status")["ports"][1]["link"], "no link")
        firewall.ctl("delete", "pause")
    counters = firewall.stop()
    assert sent_bytes(firewall) == counters["tx"] * len(PASSED)


@pytest.fixture
def small_disk(tmp_path):
    """A tmpfs that lasts as long as the process that holds its mount namespace."""
    if not can_make_namespaces():
        pytest.skip("mount namespaces need root")
    (folder := tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=8m none "$0" && echo && exec cat'
    with subprocess.Popen(["unshare", "--mount", "sh", "-c", script, folder],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline(), "cannot mount a tmpfs"
        yield Path(f"/proc/{holder.pid}/root{folder}")


def test_a_full_disk_under_the_state_cache_and_log(busy, small_disk):
    options = [ENGINE, "--state-dir", small_disk / "state", "--cache-dir", small_disk / "cache",
               "--log-file", small_disk / "log", "--log-rate=1000"]
    firewall = busy(BLOCK + "forward log\n", *options)
    firewall.ctl("add", 'drop proto tcp name "saved"')
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(9 << 20))

    long_name = "x" * 60
    batch = "".join(f"add drop proto tcp name {long_name}{i}\n" for i in range(100))
    assert "No space left" in firewall.ctl("batch", input=batch, status=1).stderr
    firewall.write_rules(BLOCK + native(host_rules()[:500]) + "forward log\n")
    assert "No space left" in " ".join(firewall.ctl("reload")["warnings"])
    wait_for_traffic(firewall)
    stop_and_check(firewall)

    firewall = busy(firewall.rules, *options)
    (small_disk / "filler").unlink()
    firewall.ctl("add", 'drop proto tcp name "later"')
    assert [change["name"] for change in firewall.ctl("changes")] == ["saved", "later"]
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(9 << 20))
    firewall.ctl("changes", "flush")
    stop_and_check(firewall)

    firewall = busy(firewall.rules, *options)
    assert firewall.ctl("changes") == []
    wait_for_traffic(firewall)
    stop_and_check(firewall)


def test_a_kill_while_the_cache_is_written(weir, busy, tmp_path):
    rules, cache = BLOCK + native(host_rules()) + "forward\n", tmp_path / "cache"
    options = [ENGINE, "--cache-dir", cache]
    victim = Firewall(weir.path, tmp_path, rules, IDLE_PORTS, options)
    try:
        wait_for(lambda: any(cache.glob("*")), "the first file")
    finally:
        victim.kill()
    firewall = busy(rules, *options)
    wait_for_traffic(firewall)
    stop_and_check(firewall)
    assert "cache" not in firewall.log.replace(str(tmp_path), "")


def test_a_storm_of_reloads_never_loads_half_a_file(busy):
    """Any part of this file, from its start, is valid and forwards BLOCKED."""
    lines = ["default forward\n", *["drop proto tcp\n"] * 20, BLOCK]
    firewall = busy("".join(lines))
    for _ in range(15):
        with open(firewall.rules, "w", buffering=1) as file:
            for line in lines:
                file.write(line)
                firewall.process.send_signal(signal.SIGHUP)
                time.sleep(0.001)
    assert firewall.ctl("reload")["rules"] == len(lines) - 1
    stop_and_check(firewall)


def test_a_file_that_keeps_changing_is_refused_and_one_left_open_is_read(busy):
    firewall, done = busy(RULES), threading.Event()
    with open(firewall.rules, "a", buffering=1) as file:
        def write():
            while not done.wait(0.001):
                file.write("# more\n")
        file.write("# more\n")
        (writer := threading.Thread(target=write)).start()
        try:
            assert "changed while" in firewall.ctl("reload", status=1).stderr
        finally:
            done.set()
            writer.join()
        os.utime(firewall.rules, (0, 0))
        assert firewall.ctl("reload")["generation"] == 2
    stop_and_check(firewall)


@pytest.mark.parametrize("how", [signal.SIGHUP, signal.SIGTERM])
def test_a_worker_that_stays_stuck_ends_weir_with_the_cause(abandoned, how):
    assert abandoned[how].process.wait(PATIENCE) == 1
    assert "a worker has been stuck" in abandoned[how].log
