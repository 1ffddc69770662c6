"""Reloads: under traffic, when they fail, on trial, and what they carry over."""
import json
import re
import signal

import pytest

from harness import wait_for, write_pcap
from traffic import IDLE_PORTS, Connection, looping_ports, udp

KEEP = 'forward proto udp to any port 1 name "keep"\n'
BLOCK = 'drop proto udp to any port 2 name "block"\n'


def packets(firewall):
    return {rule["name"]: rule["packets"] for rule in Connection(firewall).ask("rules")}


@pytest.mark.parametrize("workers", [1, 2])
def test_100_reloads_at_full_rate_never_mix_rulesets(start, tmp_path, workers):
    """The rules swap places, so one ruleset's table with the other's actions swaps verdicts."""
    frames = [udp(1), udp(2, payload=bytes(58))]
    firewall = start(KEEP + BLOCK, looping_ports(tmp_path, frames, workers), f"--workers={workers}")
    for turn in range(100):
        firewall.reload(KEEP + BLOCK if turn % 2 else BLOCK + KEEP)
    assert firewall.ctl("status")["generation"] == 101
    counters = firewall.stop()
    assert set(counters["drops"]) == {"rule"}
    assert 0 <= counters["tx"] - counters["drops"]["rule"] <= workers
    sent_bytes = int(re.search(r"^wan +\d+ +\d+ +\d+ +(\d+)", firewall.output, re.M)[1])
    assert sent_bytes == counters["tx"] * len(frames[0]) > 0


@pytest.mark.parametrize("workers", [1, 2])
def test_100_reloads_lose_no_ping(start, wire, workers):
    firewall = start("forward proto icmp\n", wire.ports, f"--workers={workers}",
                     "--idle-sleep=200", namespace=wire.middle)
    wire.left.run(f"ping -c 1 -w 30 {wire.RIGHT}")
    ping = wire.left.start("ping", "-q", "-i", "0.002", "-w", "120", wire.RIGHT)
    for turn in range(100):
        firewall.reload(BLOCK * (turn % 2) + "forward proto icmp\n")
    ping.send_signal(signal.SIGINT)
    assert int(re.search(r"(\d+) received", ping.communicate()[0])[1]) > 10

    def icmp(end, counter):
        names, values = re.findall(r"^Icmp: (.*)", end.run("cat /proc/net/snmp").stdout, re.M)
        return dict(zip(names.split(), values.split()))[counter]

    wait_for(lambda: icmp(wire.left, "OutEchos") == icmp(wire.left, "InEchoReps"), "every reply")


def test_memory_returns_to_its_level(no_quarantine, start, weir):
    large = weir("gen", "rules", "--kind=acl", "--count=5000").stdout
    firewall = start(large, IDLE_PORTS, "--idle-sleep=1000")
    control = Connection(firewall)

    def level_after(reloads):
        for _ in range(reloads):
            control.ask("reload")
        control.ask("status")
        return firewall.resident_kib()

    early = level_after(3)
    assert level_after(15) < early + 4096


def test_failed_reloads_leave_the_old_rules(start, weir, tmp_path):
    firewall = start(KEEP, looping_ports(tmp_path, [udp(1)]), "--max-memory=8M")
    firewall.write_rules(KEEP + "drop proto nonsense\n")
    firewall.process.send_signal(signal.SIGHUP)
    firewall.wait_for_log("test.rules:2:12: ")
    assert "test.rules:2:12: " in firewall.ctl("reload", status=1).stderr
    assert "No such file" in firewall.ctl("reload", tmp_path / "missing", status=1).stderr
    firewall.write_rules(weir("gen", "rules", "--kind=fw", "--count=100000").stdout)
    assert "memory" in firewall.ctl("reload", status=1).stderr

    status = firewall.ctl("status")
    assert (status["generation"], status["rules"], status["reload_failures"]) == (1, 1, 4)
    firewall.reload(KEEP)
    assert firewall.ctl("status")["reload_error"] is None
    assert firewall.stop()["drops"] == {}


def test_a_storm_of_signals_ends_on_the_last_file(start):
    firewall = start(KEEP, IDLE_PORTS, "--idle-sleep=1000")
    for count in range(1, 301):
        firewall.write_rules(BLOCK * count)
        firewall.process.send_signal(signal.SIGHUP)
    wait_for(lambda: firewall.ctl("status")["rules"] == 300)
    firewall.stop()


def test_counters_survive_for_unchanged_rules(start, tmp_path):
    frames = [udp(1)] * 3 + [udp(2)] * 5 + [udp(3)] * 7
    third = 'drop proto udp to any port 3 name "third"\n'
    port = f"net_pcap0,rx_pcap={write_pcap(tmp_path / 'in', frames)}"
    firewall = start(KEEP + BLOCK + third, [port], "--idle-sleep=1000")
    wait_for(lambda: packets(firewall) == {"keep": 3, "block": 5, "third": 7})
    firewall.reload(f"\n{third.strip()} # moved\n{BLOCK.replace('2', '4')}  {KEEP}")
    assert packets(firewall) == {"keep": 3, "block": 0, "third": 7}

    firewall.write_rules(KEEP)
    firewall.ctl("reload", "--confirm=0.05")
    firewall.wait_for_log("rolled back")
    assert packets(firewall) == {"keep": 3, "block": 0, "third": 7}
    assert firewall.ctl("rules")[2]["bytes"] == 3 * len(udp(1))


def test_reload_on_trial(start, tmp_path):
    firewall = start(KEEP, IDLE_PORTS, "--idle-sleep=1000")
    (tmp_path / "other.rules").write_text(BLOCK)
    assert "no reload is waiting" in firewall.ctl("confirm", status=1).stderr

    assert firewall.ctl("reload", "other.rules", "--confirm=600", cwd=tmp_path)["confirm_seconds"]
    firewall.ctl("add", 'drop proto tcp name "meanwhile"')
    assert list(packets(firewall)) == ["meanwhile", "block"]
    firewall.rules.unlink()
    firewall.ctl("reload", "--confirm=0.05")
    firewall.wait_for_log("rolled back")
    assert list(packets(firewall)) == ["meanwhile", "keep"]
    assert firewall.ctl("status")["rule_file"] == str(firewall.rules)

    firewall.ctl("reload", tmp_path / "other.rules", "--confirm=600")
    assert firewall.ctl("confirm")["confirm_seconds"] is None
    assert list(packets(firewall)) == ["meanwhile", "block"]


def test_log_lines_name_the_rule_of_their_own_ruleset(start, tmp_path):
    rules = [rule.replace("name", "log name") for rule in (KEEP, BLOCK)]
    firewall = start("".join(rules), looping_ports(tmp_path, [udp(1), udp(2)]), "--log-rate=20000",
                     "--log-format=json", "--log-file", tmp_path / "log")
    for _ in range(20):
        rules.reverse()
        firewall.reload("".join(rules))
    firewall.stop()
    lines = map(json.loads, (tmp_path / "log").read_text().splitlines())
    assert {(line["dst_port"], line["name"]) for line in lines if "name" in line} == {
        (1, "keep"), (2, "block")}
