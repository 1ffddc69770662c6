"""The SYN proxy, between real Linux clients and servers."""
import json
import random

import pytest
from scapy.layers.inet import IP, TCP
from scapy.layers.l2 import Dot1Q, Ether

from forged import ACK, PEER, SYN, source, tcp
from harness import wait_for, write_pcap
from verdicts import ETHER, ip

RULES = """
forward state established,related
forward proto icmpv6
synproxy in lan proto tcp to any port 80,81
"""
IMPORTED = """*raw
-A PREROUTING -i lan -p tcp --syn --dport 80 -j CT --notrack
COMMIT
*filter
:FORWARD DROP
-A FORWARD -p tcp --dport 80 -m conntrack --ctstate INVALID,UNTRACKED -j SYNPROXY \
--sack-perm --timestamp --wscale 9 --mss 1400
-A FORWARD -m conntrack --ctstate INVALID -j DROP
-A FORWARD -m conntrack --ctstate ESTABLISHED -j ACCEPT
COMMIT
"""
ALL = {"timestamps": True, "sack": True, "scaling": True}
SWITCHES = {"timestamps": "tcp_timestamps", "sack": "tcp_sack", "scaling": "tcp_window_scaling"}


@pytest.fixture
def proxied(wire, start):
    def begin(rules=RULES, *options, greeting=""):
        firewall = start(rules, wire.ports, *options, namespace=wire.middle)
        wire.right.start(*PEER, "serve", 80, greeting)
        wire.right.wait_for_listener(80)
        return firewall
    return begin


def fetch(wire, host, size, count=1, greeting=""):
    return json.loads(wire.left.run([*PEER, "fetch", host, 80, size, count, greeting]).stdout)


def counter(namespace, name):
    return json.loads(namespace.run(f"nstat -asjz {name}").stdout)["kernel"][name]


def lose(namespace, match):
    namespace.run(["nft", "add table inet loss; "
                   "add chain inet loss in { type filter hook input priority 0; }; "
                   f"add rule inet loss in {match} drop"])


@pytest.mark.parametrize("host", ["RIGHT", "RIGHT6"])
def test_megabytes_cross_with_every_option_also_under_loss(wire, proxied, host):
    firewall = proxied()
    assert fetch(wire, getattr(wire, host), 4 << 20) == ALL
    for end in (wire.left, wire.right):
        lose(end, "meta l4proto tcp meta length gt 1000 numgen inc mod 97 == 50")
    assert fetch(wire, getattr(wire, host), 2 << 20) == ALL
    for end in (wire.left, wire.right):
        assert counter(end, "TcpExtTCPSackRecovery") > 0
        # Linux discards a stray block now and then, also on a plain wire.
        assert counter(end, "TcpExtTCPSackMerged") > 10 * counter(end, "TcpExtTCPSACKDiscard")
        assert counter(end, "TcpInCsumErrors") == 0
    assert firewall.ctl("stats")["cookies"]["accepted"] == 2


def test_either_end_may_lack_any_option(wire, proxied):
    proxied()
    for end in (wire.left, wire.right):
        for option, switch in SWITCHES.items():
            end.run(f"sysctl -q net.ipv4.{switch}=0")
            assert fetch(wire, wire.RIGHT, 500_000) == {**ALL, option: end is wire.right}
            end.run(f"sysctl -q net.ipv4.{switch}=1")


def test_windows_keep_their_size_whatever_scale_the_server_picks(wire, proxied):
    wire.right.run("sysctl -q net.ipv4.tcp_rmem='4096 131072 1000000000'")
    proxied()
    wire.left.start(*PEER, "hold", wire.RIGHT, 80, 1, stdin=-1).stdout.readline()
    seen = wait_for(lambda: [word for word in wire.left.run("ss -Hti").stdout.split()
                             if word.startswith("snd_wnd:")], "the window to open")
    assert 32768 <= int(seen[0].split(":")[1]) <= 65535


def test_a_server_may_speak_first(wire, proxied):
    firewall = proxied(greeting="220 ready")
    fetch(wire, wire.RIGHT, 10, 5, "220 ready")
    fetch(wire, wire.RIGHT6, 10, 5, "220 ready")
    assert firewall.ctl("stats")["cookies"]["accepted"] == 10


def test_each_lost_step_of_the_handshake_is_made_good(wire, proxied):
    proxied()
    for end, match in ((wire.right, "tcp flags == syn"), (wire.right, "tcp flags == ack"),
                       (wire.left, "tcp flags == ack")):
        lose(end, f"{match} numgen inc mod 1000000 == 0 counter")
        fetch(wire, wire.RIGHT, 10)
        assert "packets 1 " in end.run("nft list ruleset; nft flush ruleset").stdout


def test_a_client_that_probes_while_it_waits_opens_nothing_more(wire, proxied):
    firewall = proxied()
    lose(wire.right, "tcp flags == syn")
    client = wire.left.start(*PEER, "fetch", wire.RIGHT, 80, 10)
    wait_for(lambda: counter(wire.left, "TcpExtTCPWinProbe") >= 2, "two probes")
    wire.right.run("nft flush ruleset")
    assert client.wait(60) == 0
    assert firewall.ctl("stats")["cookies"]["accepted"] == 1


def test_a_closed_port_resets_the_client(wire, proxied):
    proxied()
    result = wire.left.run([*PEER, "fetch", wire.RIGHT, 81, 10], check=False)
    assert "ConnectionResetError" in result.stderr or "BrokenPipeError" in result.stderr


def test_a_connection_outlasts_its_rule(wire, proxied):
    firewall = proxied()
    lose(wire.right, "tcp flags & psh == psh")
    client = wire.left.start(*PEER, "fetch", wire.RIGHT, 80, 100)
    wait_for(lambda: wire.right.run("ss -Ht state established").stdout, "the handshake")
    firewall.reload("forward state established\n")
    wire.right.run("nft flush ruleset")
    assert client.wait(60) == 0


def test_the_usual_iptables_recipe_works(wire, proxied):
    firewall = proxied(IMPORTED)
    assert fetch(wire, wire.RIGHT, 1 << 20) == ALL
    assert firewall.ctl("stats")["cookies"]["accepted"] == 1


@pytest.mark.concurrent
def test_real_clients_get_through_a_flood_that_leaves_no_trace(make_wire, start, tmp_path):
    wire = make_wire(queues=2)
    firewall = start(RULES, wire.ports, "--workers=2", namespace=wire.middle)
    wire.right.start(*PEER, "serve", 80)
    wire.right.run(["nft", "add table netdev seen; add chain netdev seen in "
                    "{ type filter hook ingress device eth0 priority 0; }; "
                    "add rule netdev seen in tcp sport 1000 counter"])
    wire.right.wait_for_listener(80)
    chance = random.Random(1)
    flood = write_pcap(tmp_path / "flood.pcap", [
        tcp(source(chance.choice((4, 6)), chance.getrandbits(20)), flags=chance.choice((SYN, ACK)),
            seq=chance.getrandbits(32), ack=chance.getrandbits(32)) for _ in range(4000)])
    sender = wire.left.start(*PEER, "send", flood, 25)
    wait_for(lambda: firewall.ctl("stats")["cookies"]["made"], "the flood")
    fetch(wire, wire.RIGHT, 1000, 10)
    fetch(wire, wire.RIGHT6, 1000, 10)
    assert sender.wait(60) == 0
    cookies = firewall.ctl("stats")["cookies"]
    assert cookies["made"] > 1000 and cookies["refused"] > 1000 and cookies["accepted"] == 20
    assert "packets 0 " in wire.right.run("nft list ruleset").stdout
    assert all(flow["src"] in (wire.LEFT, wire.LEFT6)
               for flow in firewall.ctl("flows", "proto", "tcp"))


def test_a_cookie_goes_back_with_the_frames_addresses_and_tags(answers):
    options = [("MSS", 1460), ("SAckOK", b""), ("Timestamp", (77, 0)), ("WScale", 5)]
    syn = ETHER / Dot1Q(vlan=7, prio=3) / ip(4) / TCP(dport=80, seq=9, options=options)
    damaged = ETHER / ip(4) / TCP(dport=80, chksum=1)
    answer, = map(Ether, answers(RULES, [syn, damaged]))
    assert (answer.src, answer.dst, answer.vlan, answer.prio) == (syn.dst, syn.src, 7, 3)
    assert (answer[IP].src, answer[TCP].flags, answer.ack, answer.window) == (
        syn[IP].dst, "SA", 10, 0)
    offered = dict(answer[TCP].options)
    assert (offered["MSS"], offered["WScale"], offered["Timestamp"][1]) == (1460, 7, 77)


def test_classify_drops_what_the_proxy_keeps(judge):
    frames = [tcp("10.0.0.1"), tcp("10.0.0.1", flags=ACK), tcp("10.0.0.1", flags=1),
              tcp("10.0.0.1", dport=22)]
    assert judge("synproxy proto tcp to any port 80\nforward\n", frames) == [
        "drop 1", "drop 1", "drop 1", "forward 2"]
