"""The flow table of a running firewall: its filters, timeouts and pressure."""
import pytest

import conversations as talk
from conversations import ACK, SYN
from harness import wait_for, write_pcap
from test_state import framed

RULES = ("forward state established\nforward proto udp name lookups\n"
         "forward proto tcp from any port 1-2\ndefault forward\n")


def handshake(port):
    return [talk.tcp(4, 0, port, SYN, 0, 0), talk.tcp(4, 1, port, SYN | ACK, 0, 1),
            talk.tcp(4, 0, port, ACK, 1, 1)]


@pytest.fixture
def fed(start, tmp_path):
    """fed(packets, *options) is a firewall that has had them at its second port of four."""
    def start_fed(packets, *options):
        capture = write_pcap(tmp_path / "in.pcap", map(framed, packets))
        ports = [f"{name}=net_pcap{index},{'rx' if name == 'lan' else 'tx'}_pcap="
                 f"{capture if name == 'lan' else tmp_path / name}"
                 for index, name in enumerate(("wan", "lan", "a", "b"))]
        firewall = start(RULES, ports, "--idle-sleep=500", *options)
        wait_for(lambda: firewall.ctl("stats")["rx"] == len(packets), "the packets")
        return firewall

    return start_fed


def test_filters_by_state_rule_and_interface(fed):
    firewall = fed([*handshake(1), handshake(2)[0], handshake(3)[0], talk.udp(6, 0, 4)],
                   "--max-flows=100")

    def ports(*words):
        return sorted(flow["src_port"] for flow in firewall.ctl("flows", *words))

    wait_for(lambda: len(ports()) == 4, "the flows")
    assert [ports("state", state) for state in ("established", "syn-sent", "unreplied")] == [
        [1], [2, 3], [4]]
    assert [ports("rule", rule) for rule in (3, "test.rules:3", "other:3", "lookups", "default")
            ] == [[1, 2], [1, 2], [], [4], [3]]
    assert [len(ports("interface", name)) for name in ("lan", "wan", "a")] == [4, 4, 0]
    for key in ("state", "interface"):
        assert "'nonsense'" in firewall.ctl("flows", key, "nonsense", status=1).stderr
    firewall.reload("drop to any port 9\n" + RULES)
    assert (ports("rule", 3), ports("rule", 4)) == ([4], [1, 2])
    assert firewall.ctl("flows", "flush", "rule", 4, "state", "syn-sent") == {"flushed": 1}
    assert ports() == [1, 3, 4]


def test_timeouts_can_be_set(fed, weir):
    firewall = fed([*handshake(1), talk.tcp(4, 1, 1, ACK, 1, 1), talk.udp(4, 0, 2)],
                   "--max-flows=100", "--timeouts=udp=0.05,tcp-established=900")
    wait_for(lambda: firewall.ctl("stats")["flows"]["created"] == 2, "the flows")
    wait_for(lambda: len(firewall.ctl("flows")) == 1, "the UDP flow to expire", timeout=20)
    assert 800 < firewall.ctl("flows")[0]["expires_seconds"] <= 900
    for bad, complaint in (("udp", "udp=SECONDS"), ("udp=0", "0.001 to"), ("udp=1s", "SECONDS"),
                           ("udp=1,tcp=5", "'tcp' is not a timeout")):
        assert complaint in weir("run", f"--timeouts={bad}", status=2).stderr


@pytest.mark.parametrize("level, told, make", [
    ("evicting", "give way", lambda port: [talk.udp(4, 0, port)]),
    ("refusing", "new flows are dropped", handshake)])
def test_pressure_shows(fed, level, told, make):
    firewall = fed([packet for port in range(1, 31) for packet in make(port)], "--max-flows=20")
    firewall.wait_for_log(told)
    assert firewall.ctl("status")["flow_pressure"] == level
    flows = firewall.ctl("stats")["flows"]
    assert flows["active"] == flows["capacity"] == 20
    assert (flows["pressure"], flows["refused"] > 0) == ((2, True) if make is handshake
                                                         else (1, False))
