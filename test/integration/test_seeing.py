"""ctl explain, trace, export and diff: a running firewall says why."""
import json
import subprocess

import pytest
from scapy.all import rdpcap

from harness import PATIENCE, wait_for
from traffic import IDLE_PORTS, Connection, Probe, looping_ports, udp

RULES = """set bad { 10.9.0.0/24 }
chain services {
    continue proto udp name "seen"
    forward proto udp to any port 1 limit 1/hour burst 1
    forward proto udp to any port 2 name "two"
}
drop from @bad name "bad"
forward state established
jump services in lan
"""


@pytest.fixture
def wired(start, wire):
    return start(RULES, wire.ports, "--idle-sleep=100", namespace=wire.middle), Probe(wire)


@pytest.fixture
def trace():
    """trace(firewall, word...) returns the process once the trace has begun."""
    started = []

    def start_trace(firewall, *words):
        started.append(subprocess.Popen(
            [firewall.program, "ctl", "--socket", firewall.socket, "trace", *map(str, words)],
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        assert "tracing" in started[-1].stderr.readline()
        return started[-1]

    yield start_trace
    for process in started:
        process.kill()
        process.communicate()


def packets_of(process):
    lines = process.communicate(timeout=PATIENCE)[0].splitlines()
    assert process.returncode == 0
    return list(map(json.loads, lines))


def line_of(cause):
    return (cause.get("source") or "").rsplit("/", 1)[-1].removeprefix("test.rules:")


def test_explain_knows_changes_sets_and_flows(wired):
    firewall, probe = wired

    def explain(packet):
        result = firewall.ctl("explain", packet)
        return result["verdict"], line_of(result)

    question, answer = "udp 10.0.0.1:4000 > 10.0.0.2:2", "udp 10.0.0.2:2 > 10.0.0.1:4000 in wan"
    assert explain(f"{question} in lan") == ("forward", "5")
    assert explain(answer) == explain(question) == ("drop", "default")
    assert "with 'in lan'" in firewall.ctl("explain", question)["text"]
    assert probe(udp(2)) == [True]
    assert explain(answer) == ("forward", "8")
    assert f"flow: {question}" in firewall.ctl("explain", answer, json_output=False).stdout
    assert firewall.ctl("flows")[0]["state"] == "unreplied"
    firewall.ctl("set", "bad", "add", "10.0.0.2")
    assert explain(answer) == ("drop", "7")
    firewall.ctl("add", "drop out wan")
    assert explain(f"{question} in lan") == ("drop", "runtime:1")
    assert "no interface 'dmz'" in firewall.ctl("explain", f"{question} in dmz", status=1).stderr


def test_a_trace_shows_each_stage_and_rule(wired, trace, tmp_path):
    firewall, probe = wired
    process = trace(firewall, "--json", "--count=4", "--write", tmp_path / "out.pcapng",
                    "proto udp to any port 1-2")
    assert "another trace" in firewall.ctl("trace", status=1).stderr
    frames = [udp(1), udp(3), udp(1, src_port=5), udp(2, src="10.9.0.1")]
    assert probe(*frames) == [True, False, False, False]
    firewall.ctl("add", "drop proto udp")
    assert probe(udp(2), udp(2, src_port=6)) == [False, False]
    packets = packets_of(process)
    assert [(packet["verdict"], line_of(packet)) for packet in packets] == [
        ("forward", "4"), ("drop", "default"), ("drop", "7"), ("drop", "runtime:1")]
    assert (packets[0]["in"], packets[0]["out"]) == ("lan", "wan")
    assert packets[0]["packet"] == "udp 10.0.0.1:4000 > 10.0.0.2:1"
    steps = [(step["stage"], step["result"], line_of(step)) for step in packets[1]["steps"]]
    assert (steps[0], steps[-1]) == (("track", "new", ""), ("forward", "drop", "default"))
    assert set(steps[1:-1]) == {("forward", "continue", "9"), ("forward", "continue", "3"),
                                ("forward", "test fails", "4")}
    assert [bytes(frame) for frame in rdpcap(str(tmp_path / "out.pcapng"))] == [
        frames[0], *frames[2:], udp(2)]
    assert {rule["name"]: rule["packets"] for rule in firewall.ctl("rules")}["seen"] == 3


@pytest.mark.concurrent
def test_traces_come_and_go_under_load_and_reloads(start, trace, tmp_path):
    rules = ["drop proto udp to any port 1\n", "forward proto udp to any port 2\n"]
    firewall = start("".join(rules), looping_ports(tmp_path, [udp(1), udp(2)], 2), "--workers=2")
    for _ in range(3):
        process = trace(firewall, "--json", "--count=2000")
        rules.reverse()
        firewall.reload("".join(rules))
        packets = packets_of(process)
        assert len(packets) == 2000
        assert all(packet["rule"].startswith(packet["verdict"]) and
                   packet["rule"][-1] == packet["packet"][-1] for packet in packets)
    trace(firewall, "proto tcp").kill()
    wait_for(lambda: "verdict" in subprocess.run(
        [firewall.program, "ctl", "--socket", firewall.socket, "trace", "--count=1"],
        capture_output=True, text=True).stdout, "the abandoned trace to end")
    trace(firewall, "proto tcp")
    firewall.stop()


def test_filters_that_cannot_work_are_refused(start):
    firewall = start(RULES, IDLE_PORTS, "--idle-sleep=1000")
    for words, message in ((["state new"], "as it arrives"), (["limit 1/s"], "as it arrives"),
                           (["proto tpc"], "tpc"), (["in dmz"], "dmz"),
                           (["--count=10001"], "10000")):
        assert message in firewall.ctl("trace", *words, status=1).stderr


def test_export_and_diff(start, weir, tmp_path):
    firewall = start(RULES, IDLE_PORTS, "--idle-sleep=1000")
    assert firewall.ctl("diff")["regions"] == 0
    firewall.ctl("batch", input="delete two\nadd --last forward proto icmp\n" + "".join(
        f"set bad add 10.8.{i // 100}.{2 * (i % 100)}\n" for i in range(3000)))
    Connection(firewall).change({"op": "set-delete", "set": "bad", "addresses": ["10.9.0.7"]})
    assert "icmp" in firewall.ctl("diff", status=1, json_output=False).stdout
    (exported := tmp_path / "exported").write_text(firewall.ctl("export", json_output=False).stdout)
    assert firewall.ctl("export")["text"] == exported.read_text()
    assert firewall.ctl("diff", exported)["regions"] == 0
    for packet, verdict in (("icmp 10.9.0.7 > 1.1.1.1", "forward"),
                            ("icmp 10.8.29.198 > 1.1.1.1", "drop"),
                            ("udp 1.1.1.1:1 > 1.1.1.2:2 in lan", "drop")):
        assert weir("explain", "--rules", exported, packet).stdout.startswith(verdict)
    firewall.write_rules("half an edit")
    assert "test.rules:1:" in firewall.ctl("diff", status=2).stderr
