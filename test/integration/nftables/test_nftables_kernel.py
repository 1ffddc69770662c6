"""nftables files get the verdicts that Linux gives. WEIR_KERNEL_SEEDS sets the number of them."""
import os
import random

import pytest

from nft_gateway import Gateway
from harness import can_make_namespaces, write_pcap
from own_values import batch, interfaces_in, without_refill
from random_nftables import INTERFACES, Generator

SEEDS = int(os.environ.get("WEIR_KERNEL_SEEDS", 4))
# Each with a way through it that is open to some packets.
FILES = {"cni": ("cni-podman0", "other0"), "foomuuri-multi-isp": ("enp8s0", "enp1s0"),
         "foomuuri-router": ("eth1", "eth0"), "metal-networker": ("vrf3981", "vlan104009"),
         "qubes": ("other0", "other1"), "wireless-router": ("wbr0", "wan0")}

pytestmark = pytest.mark.skipif(not can_make_namespaces(), reason="network namespaces need root")


@pytest.fixture
def make_gateway():
    gateways = []

    def make(*arguments):
        gateways.append(Gateway(*arguments))
        return gateways[-1]

    yield make
    for gateway in gateways:
        gateway.close()


def compare(weir, gateway, typed, ways, packets, replies):
    """Weir reads the file as typed, as listed and as converted. Returns Linux's verdicts."""
    listed, converted = typed.with_suffix(".listed"), typed.with_suffix(".rules")
    listed.write_text(gateway.load(typed))
    converted.write_text(weir("convert", typed).stdout)
    weir("diff", typed, converted)
    sent = gateway.converse(packets, *ways, replies)
    capture = write_pcap(typed.with_suffix(".pcap"), [frame for _, frame, _ in sent])
    for rules in (typed, listed, converted):
        lines = weir("classify", "--rules", rules, "--pcap", capture, "--in", ways[0], "--out",
                     ways[1], *gateway.options()).stdout.splitlines()
        assert len(lines) == len(sent)
        for number, ((packet, _, left), line) in enumerate(zip(sent, lines), 1):
            assert (line.startswith("forward") and line != "forward\thost") == bool(left), \
                f"{rules}, {ways}, packet {number}: {packet}\n{line}"
    return [bool(left) for _, _, left in sent]


@pytest.mark.parametrize("bridged", [False, True], ids=["router", "bridge"])
def test_random_rulesets(weir, make_gateway, tmp_path, bridged):
    gateway, verdicts = make_gateway(INTERFACES, bridged), []
    for seed in range(SEEDS * (1 if bridged else 2)):
        generator, typed = Generator(seed, bridged), tmp_path / f"seed-{seed}.nft"
        typed.write_text(generator.ruleset())
        verdicts += compare(weir, gateway, typed, generator.random.sample(INTERFACES, 2),
                            generator.packets(300), generator.stateful)
    print(f"{len(verdicts)} packets, {sum(verdicts)} forwarded")
    assert 0.1 < sum(verdicts) / len(verdicts) < 0.98


@pytest.mark.parametrize("name", FILES)
def test_published_rulesets(weir, shared, make_gateway, tmp_path, name):
    typed, chance, verdicts = tmp_path / f"{name}.nft", random.Random(name), []
    typed.write_text(without_refill((shared / "data" / "nftables" / typed.name).read_text()))
    interfaces = interfaces_in(typed.read_text())
    gateway = make_gateway(interfaces)
    listing = gateway.load(typed)
    for number in range(SEEDS // 4 or 1):
        ways, packets = batch(listing, interfaces, chance, 300)
        verdicts += compare(weir, gateway, typed, ways if number else FILES[name], packets, True)
    assert any(verdicts)
    print(f"{name}: {len(verdicts)} packets, {sum(verdicts)} forwarded")
