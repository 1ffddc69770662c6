"""Rules that depend on the router: live beside Linux, in ctl explain, and offline."""
import pytest
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import Ether

from gateway import ip, mac, pings
from harness import write_pcap

NFTABLES = """table inet gateway {
    chain early {
        type filter hook prerouting priority -300;
        udp dport 1 fib saddr . iif oif missing drop
        udp dport 2 fib daddr type local drop
    }
    chain through {
        type filter hook forward priority 0;
        udp dport 3 oifname "dmz" drop
        udp dport 4 ip ttl 9 drop
        udp dport 5 reject
    }
}
"""
# A source, a destination, a port and a TTL; and the hosts that see the packet or an error for it.
CASES = [("10.100.0.1", "10.0.2.2", 1, 64, "wan"), ("10.0.3.9", "10.0.2.2", 1, 64, ""),
         ("fd00:100::1", "fd00:2::2", 1, 64, "wan"), ("fd00:3::9", "fd00:2::2", 1, 64, ""),
         ("10.0.1.2", "10.0.2.2", 2, 64, "wan"),
         ("10.0.1.2", "10.0.2.2", 3, 64, "wan"), ("10.0.1.2", "10.0.3.2", 3, 64, ""),
         ("10.0.1.2", "10.0.2.2", 4, 9, "wan"), ("10.0.1.2", "10.0.2.2", 4, 10, "")]


@pytest.mark.parametrize("linux", [True, False], ids=["linux", "weir"])
def test_nftables_rules_that_ask_the_routes(make_gateway, linux):
    net = make_gateway(linux=linux, rules=NFTABLES)
    if linux:
        net.box.run(["nft", "-f", "-"], input=NFTABLES)
    for src, dst, port, ttl, expected in CASES:
        seen = net.cross(ip(src, dst, ttl) / UDP(sport=7, dport=port))
        assert "".join(name for name in ("wan", "dmz")
                       for frame in seen[name] if UDP in frame) == expected, (src, dst, port, ttl)
    net.cross(*(ip("10.0.1.2", "10.0.2.1") / UDP(sport=7, dport=2) for _ in range(3)))
    assert "Udp: 0 0 " in net.box.run("cat /proc/net/snmp").stdout
    seen = net.cross(ip("10.0.1.2", "10.0.2.2") / UDP(sport=7, dport=5))
    assert [(frame[IP].src, frame[ICMP].code) for frame in seen["lan"] if ICMP in frame] == [
        ("10.0.1.1", 3)]


def test_forward_rules_spare_the_boxs_fragments_and_queues_are_routed(make_gateway):
    net = make_gateway(rules="default drop\nclass bulk rate 100mbit\ndrop fragment\nqueue bulk\n")
    assert pings(net.client, "10.0.1.1", 10, "-s3000") and pings(net.client, "10.0.2.2")
    assert not pings(net.client, "10.0.2.2", 0.1, "-s3000")


RULES = "default drop\nforward in lan toward wan\nmasquerade out wan\n"


def test_ctl_explain_knows_the_routes(make_gateway):
    net = make_gateway(rules=RULES)

    def explain(target):
        return net.weir.ctl("explain", f"udp 10.0.1.2:7 > {target}:7 in lan",
                            json_output=False).stdout
    assert explain("10.0.2.2").startswith("forward\t") and "10.0.2.1" in explain("10.0.2.2")
    assert explain("10.0.3.2").startswith("drop\tdefault")
    assert explain("10.0.3.1").startswith("forward\thost")
    assert explain("10.9.9.9").startswith("drop\tno-route")


def test_offline_addresses(weir, tmp_path):
    rules = tmp_path / "gateway.rules"
    rules.write_text(RULES)
    box = ["--rules", rules, "--in=lan", "--out=wan", "--address=dmz=10.0.3.1/24",
           "--address=lan=10.0.1.1/24", "--address=wan=10.0.2.1/24", "--address=wan=fd00:2::1/64"]
    capture = write_pcap(tmp_path / "in.pcap", [
        Ether(src=mac(1, 2), dst=mac(1, 1)) / ip(src, dst) / UDP()
        for src, dst in [("10.0.1.2", "192.0.2.1"), ("fd00:1::2", "2001:db8::1"),
                         ("10.0.1.2", "10.0.3.1"), ("10.0.1.2", "10.0.1.255")]])
    lines = weir("classify", *box, "--nat", "--pcap", capture).stdout.splitlines()
    assert "10.0.2.1" in lines[0] and "fd00:2::1" in lines[1]
    assert lines[2:] == ["forward\thost"] * 2
    assert "10.0.2.1" in weir("explain", *box, "udp 10.0.1.2:7 > 192.0.2.1:7").stdout
    assert weir("explain", *box, "udp 10.0.1.2:7 > 10.0.1.1:7").stdout.startswith("forward\thost")


@pytest.mark.parametrize("source, options, verdict", [
    ("10.0.1.2", [], "forward"), ("10.0.1.2", ["--address=lan=10.0.1.1/24"], "drop"),
    ("192.0.2.1", ["--address=lan=10.0.1.1/24"], "forward")])
def test_offline_reverse_paths(weir, tmp_path, source, options, verdict):
    (tmp_path / "rules").write_text(NFTABLES)
    assert weir("explain", "--rules", tmp_path / "rules", "--in=wan", *options,
                f"udp {source}:7 > 198.51.100.1:1").stdout.startswith(verdict)


@pytest.mark.parametrize("text, message", [
    ("lan", "NAME=ADDRESS/LENGTH"), ("lan=10.0.0.1", "NAME=ADDRESS/LENGTH"),
    ("lan=10.0.0/8", "not an IP address"), ("lan=10.0.0.1/33", "from 0 to 32"),
    ("lan=::1/", "from 0 to 128")])
def test_bad_addresses_are_refused(weir, root, text, message):
    result = weir("explain", "--rules", root / "conf/gateway.rules", f"--address={text}",
                  "udp 10.0.1.2:7 > 10.0.2.2:7", status=None)
    assert result.returncode and message in result.stderr
