"""ctl explain and ctl trace in a router that translates."""
import json
import subprocess

from scapy.layers.inet import UDP
from scapy.layers.l2 import Ether

from gateway import ip, mac
from harness import PATIENCE

RULES = """dnat in lan proto udp to 10.0.9.9 port 53 as 10.0.2.2:5353
masquerade out wan
forward state established
forward in lan toward wan
"""


def test_explain_and_trace_follow_routes_and_translations(make_gateway):
    gateway = make_gateway()
    gateway.settle()
    firewall = gateway.weir
    firewall.reload(RULES)
    command = [firewall.program, "ctl", "--socket", firewall.socket, "--json", "trace", "--count=2",
               "proto udp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert b"tracing" in process.stderr.readline()
            probe = gateway.probe("lan")
            for destination in ("10.0.9.9", "10.77.0.1"):
                probe.send(Ether(dst=mac(1, 1)) / ip("10.0.1.2", destination) /
                           UDP(sport=4000, dport=53))
            passed, lost = map(json.loads, process.communicate(timeout=PATIENCE)[0].splitlines())
        finally:
            process.kill()
    assert (passed["verdict"], passed["in"], passed["out"]) == ("forward", "lan", "wan")
    assert [step["stage"] for step in passed["steps"]] == [
        "track", "dnat", "forward", "snat", "rewrite"]
    assert passed["steps"][-1]["result"] == "udp 10.0.2.1:4000 > 10.0.2.2:5353"
    assert (lost["verdict"], lost["reason"]) == ("drop", "no-route")

    def explain(packet):
        return firewall.ctl("explain", packet)

    assert "udp 10.0.2.1:4001 > 10.0.2.2:5353" in explain(
        "udp 10.0.1.2:4001 > 10.0.9.9:53 in lan")["text"]
    assert explain("udp 10.0.1.2:1 > 10.0.3.2:1 in lan")["source"] == "default"
    assert "route" in explain("udp 10.0.1.2:1 > 10.77.0.1:1 in lan")["source"]
    answer = explain("udp 10.0.2.2:5353 > 10.0.2.1:4000 in wan")
    assert answer["verdict"] == "forward" and answer["source"].endswith(":3")
