"""Weir gives the verdicts that Linux gives. WEIR_KERNEL_SEEDS sets the number of rulesets."""
import ipaddress
import os
import random
import re

import pytest

from harness import can_make_namespaces, write_pcap
from imported import access_list_as_iptables, access_lists, fill_in_macs, filter_table
from imported import packets_for, without_limits
from netfilter import TCP, UDP, Gateway, Packet, Router
from random_gateways import GatewayGenerator
from random_iptables import INTERFACES, Generator

SEEDS = int(os.environ.get("WEIR_KERNEL_SEEDS", 6))
FIRST_SEED = int(os.environ.get("WEIR_KERNEL_FIRST_SEED", 0))
DUMPS = ["company.v4", "docker.v4", "home.v4", "office.v4", "shorewall.v4", "testbed.v4", "ufw.v4",
         "university.v4", "university.v6"]

pytestmark = pytest.mark.skipif(not can_make_namespaces(), reason="network namespaces need root")


@pytest.fixture
def make_router():
    routers = []

    def make(version, interfaces, kind=Router):
        routers.append(kind(version, interfaces))
        return routers[-1]

    yield make
    try:
        for router in routers:
            router.assert_all_were_filtered()
    finally:
        for router in routers:
            router.close()


@pytest.fixture
def classify(weir, tmp_path):
    """Returns Weir's line for each packet, as a verdict and a reason."""
    def run(rules, packets, way_in, way_out, *options):
        (tmp_path / "rules").write_text(rules)
        capture = write_pcap(tmp_path / "in.pcap", [packet.frame() for packet in packets])
        lines = weir("classify", "--rules", tmp_path / "rules", "--pcap", capture, "--in", way_in,
                     "--out", way_out, *options).stdout.splitlines()
        assert len(lines) == len(packets)
        return [(line.startswith("forward"), line.split("\t")[1]) for line in lines]

    return run


def assert_agreement(packets, linux, weir, context):
    for packet, expected, (forwarded, reason) in zip(packets, linux, weir):
        assert forwarded == expected, f"{packet} by {reason}\n{context}"


@pytest.mark.parametrize("version", [4, 6])
def test_random_rulesets(make_router, classify, weir, tmp_path, version):
    router, verdicts = make_router(version, INTERFACES), []
    ipsets, source, converted = tmp_path / "ipsets", tmp_path / "rules", tmp_path / "converted"
    for seed in range(SEEDS):
        generator = Generator(seed, version)
        written = generator.ruleset()
        router.load("*filter\nCOMMIT\n")
        router.namespace.run("ipset restore -exist", input=generator.ipsets())
        router.load(written)
        ipsets.write_text(router.namespace.run("ipset save").stdout)
        label = f"# ip{'6' * (version == 6)}tables\n"
        for rules in (label + written, router.save(*["-c"] * (seed % 2)),
                      label + router.list_rules()):
            ways, packets = generator.random.choices(INTERFACES, k=2), generator.packets(300)
            linux = router.verdicts(packets, *ways)
            assert_agreement(packets, linux, classify(rules, packets, *ways, "--ipset", ipsets),
                             f"seed {seed}, {ways}\n{rules}")
            verdicts += linux
        converted.write_text(weir("convert", source, "--ipset", ipsets).stdout)
        weir("diff", "--ipset", ipsets, source, converted)
    print(f"{len(verdicts)} packets, {sum(verdicts)} forwarded")
    assert 0.1 < sum(verdicts) / len(verdicts) < 0.9


@pytest.mark.parametrize("version", [4, 6])
def test_random_gateways(make_router, classify, weir, tmp_path, version):
    gateway, verdicts = make_router(version, INTERFACES, Gateway), []
    ipsets, source, converted = tmp_path / "ipsets", tmp_path / "rules", tmp_path / "converted"
    for seed in range(FIRST_SEED, FIRST_SEED + SEEDS):
        generator = GatewayGenerator(seed, version, gateway.has_ipset_type)
        written = f"# ip{'6' * (version == 6)}tables\n" + generator.ruleset()
        gateway.start(written, generator.ipsets())
        saved = gateway.save()
        ipsets.write_text(gateway.namespace.run("ipset save").stdout)
        ways, packets = generator.random.sample(INTERFACES, 2), generator.packets(300)
        linux = gateway.verdicts(packets, *ways)
        verdicts += linux
        for rules in (written, saved):
            assert_agreement(packets, linux, classify(rules, packets, *ways, "--ipset", ipsets),
                             f"seed {seed}, {ways}\n{rules}")
        converted.write_text(weir("convert", source, "--ipset", ipsets).stdout)
        weir("diff", "--ipset", ipsets, source, converted)
        assert_agreement(packets, linux, classify(converted.read_text(), packets, *ways), seed)
    print(f"{len(verdicts)} packets, {sum(verdicts)} forwarded")
    assert 0.1 < sum(verdicts) / len(verdicts) < 0.9


@pytest.mark.parametrize("match, passing", [
    ("connlimit --connlimit-above 2", 6), ("connlimit --connlimit-above 3 --connlimit-mask 31", 6),
    ("connlimit --connlimit-above 5 --connlimit-daddr", 5),
    ("statistic --mode nth --every 3 --packet 1", 8), ("quota ! --quota 250", 5),
])
def test_counts(make_router, classify, match, passing):
    rules = f"# iptables\n*filter\n:FORWARD ACCEPT [0:0]\n-A FORWARD -m {match} -j DROP\nCOMMIT\n"
    base = ipaddress.ip_address("10.0.0.0")
    packets = [Packet(base + i % 3, base + 9, TCP, 7, i) for i in range(12)]
    gateway = make_router(4, ["a", "b"], Gateway)
    gateway.start(rules)
    linux = gateway.verdicts(packets, "a", "b")
    assert sum(linux) == passing
    assert_agreement(packets, linux, classify(rules, packets, "a", "b"), rules)


def test_limits(make_router, classify):
    rules = """*filter
:FORWARD DROP [0:0]
:some - [0:0]
:most - [0:0]
-A FORWARD -p tcp -m multiport --ports 1 -m limit --limit 1/hour --limit-burst 3 -j ACCEPT
-A FORWARD -p tcp --dport 2 -m limit --limit 1/hour -j some
-A FORWARD -p udp -j most
-A some -s 10.0.0.0/31 -j ACCEPT
-A most -m limit --limit 1/hour --limit-burst 2 -j RETURN
-A most -j ACCEPT
COMMIT
"""
    base = ipaddress.ip_address("10.0.0.0")
    packets = [Packet(base + i % 3, base + 9, proto, 7, port)
               for i in range(8) for proto, port in ((TCP, 1), (TCP, 2), (UDP, 3))]
    packets.append(Packet(base, base + 9, TCP, 1, 7))
    router = make_router(4, ["a", "b"])
    router.load(rules)
    linux = router.verdicts(packets, "a", "b")
    assert sum(linux) == 3 + 4 + 6
    assert_agreement(packets, linux, classify(rules, packets, "a", "b"), rules)


@pytest.mark.parametrize("name", DUMPS)
def test_real_dumps(shared, make_router, classify, name):
    """Each dump runs whole, and then its INPUT chain in the place of FORWARD."""
    version, chance = int(name[-1]), random.Random(name)
    dump = without_limits(fill_in_macs((shared / "data" / "iptables" / name).read_text()))
    interfaces = [*sorted(set(re.findall(r" -[io] (\S+)", dump)) - {"lo"}), "other"]
    gateway, verdicts = make_router(version, interfaces, Gateway), []
    label = f"# ip{'6' * (version == 6)}tables\n"
    # Neither side has an address to masquerade as, or routes to check a source against.
    dump = re.sub("-j MASQUERADE.*", "-j SNAT --to-source 192.0.0.1", dump)
    dump = re.sub(".* -m rpfilter .*\n", "", dump)
    for chain, rules in ("FORWARD", dump), ("INPUT", label + filter_table(dump, "INPUT")):
        for _ in range(1 + SEEDS // 12):
            gateway.start(rules)
            ways, packets = packets_for(filter_table(dump, chain), version, interfaces, chance)
            linux = gateway.verdicts(packets, *ways)
            assert_agreement(packets, linux, classify(rules, packets, *ways), (chain, ways))
            verdicts += linux
    print(f"{name}: {len(verdicts)} packets, {sum(verdicts)} forwarded")


@pytest.mark.parametrize("name", ["boza.cfg", "soza.cfg", "yoza.cfg"])
def test_real_access_lists(shared, make_router, classify, name):
    configuration = (shared / "data" / "cisco" / name).read_text()
    router, chance, verdicts = make_router(4, ["a", "b"]), random.Random(name), []
    for acl, entries in access_lists(configuration).items():
        rules = access_list_as_iptables(entries)
        router.load(rules)
        _, packets = packets_for(rules, 4, ["a"], chance, count=25 * SEEDS)
        linux = router.verdicts(packets, "a", "b")
        assert_agreement(packets, linux, classify(configuration, packets, "a", "b", "--acl", acl),
                         acl)
        verdicts += linux
    print(f"{name}: {len(verdicts)} packets, {sum(verdicts)} forwarded")
    assert 0.1 < sum(verdicts) / len(verdicts) < 0.9
