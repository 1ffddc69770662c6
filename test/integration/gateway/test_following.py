"""Weir's routes beside the kernel's own lookups, through changes, lost notices and BGP."""
import json
import random
import re
import signal

import pytest
from scapy.layers.inet import UDP

from gateway import address, ip, mac, pings
from harness import PATIENCE, wait_for

# The first two links are macvlans on wan, so they can go down and take their routes along.
LINKS = {"one": 11, "two": 12, "dmz": 3}
PREFIXES = {4: ["10.200.0.0/13", "10.200.0.0/16", "10.200.0.0/17", "10.200.0.0/24",
                "10.200.0.0/30", "10.200.0.1/32", "10.200.1.0/24"],
            6: ["fd00:200::/30", "fd00:200::/32", "fd00:200::/47", "fd00:200::/64",
                "fd00:200::/126", "fd00:200::1/128", "fd00:200:1::/48"]}
TARGETS = {4: ["10.201.0.1", "10.200.200.1", "10.200.2.1", "10.200.0.9", "10.200.0.2",
               "10.200.0.1", "10.200.1.1"],
           6: ["fd00:201::1", "fd00:200:2::1", "fd00:200:0:1::1", "fd00:200::9", "fd00:200::2",
               "fd00:200::1", "fd00:200:1::1"]}


def set_up_link(version, name):
    number = LINKS[name]
    return [f"link set {name} up",
            f"address replace {address(version, number, 1)}/{24 if version == 4 else 64} dev {name}"
            + " nodad" * (version == 6),
            *(f"neighbour replace {address(version, number, host)} lladdr {mac(number, host)} "
              f"dev {name}" for host in (7, 8))]


def random_change(chance, version):
    if chance.random() < 0.06:
        name = chance.choice(["one", "two"])
        return [chance.choice([f"link set {name} down", f"address flush dev {name}"]),
                *set_up_link(version, name)]
    verb = chance.choice(["add", "append", "prepend", "replace", "del", "del"])
    route = f"{chance.choice(PREFIXES[version])} metric {chance.choice([10, 20])}"
    name = chance.choice(list(LINKS))
    if verb == "del" and chance.random() < 0.5:
        return [f"route del {route}"]
    if chance.random() < 0.1:
        return [f"route {verb} blackhole {route}"]
    return [f"route {verb} {route} via {address(version, LINKS[name], chance.choice([7, 8]))} "
            f"dev {name}"]


def linux_allows(net, version):
    """For each target that Linux can reach, the MAC addresses of its gateways."""
    allowed = {}
    for target in TARGETS[version]:
        found = net.box.run(["ip", "-json", "route", "get", "fibmatch", target], check=False)
        for route in json.loads(found.stdout or "[]"):
            for hop in route.get("nexthops", [route]):
                allowed.setdefault(target, set()).add(
                    mac(LINKS[hop["dev"]], int(hop["gateway"][-1])))
    return allowed


def weir_chooses(net, version):
    seen = net.cross(*(ip(address(version, 1, 2), target) / UDP() for target in TARGETS[version]))
    return {frame.payload.dst: frame.dst for frame in seen["wan"] + seen["dmz"] if UDP in frame}


@pytest.mark.parametrize("version", [4, 6])
def test_random_changes_end_as_in_linux(make_gateway, version):
    net, chance, routed = make_gateway(), random.Random(version), 0
    commands = ["link add one link wan type macvlan", "link add two link wan type macvlan",
                *(line for name in LINKS for line in set_up_link(version, name))]
    for _ in range(20):
        commands += [line for _ in range(8) for line in random_change(chance, version)]
        net.box.run(["ip", f"-{version}", "-force", "-batch", "-"], check=False,
                    input="\n".join(commands) + "\n")
        commands, allowed = [], linux_allows(net, version)

        def agree():
            chosen = weir_chooses(net, version)
            return chosen.keys() == allowed.keys() and all(
                chosen[target] in allowed[target] for target in chosen)
        wait_for(agree, f"Weir to choose among {allowed}")
        routed += len(allowed)
    assert routed > 50
    net.weir.stop()


def prefixes(net):
    routing = net.weir.ctl("status")["routing"]
    return routing["ipv4_prefixes"], routing["ipv6_prefixes"]


def test_all_is_read_again_after_an_overrun(make_gateway):
    net = make_gateway()
    net.box.run("ip route add 10.201.0.0/16 via 10.0.3.2; ip route add fd00:201::/32 via fd00:3::2")
    net.settle()
    net.weir.process.send_signal(signal.SIGSTOP)

    def overflowed():
        net.box.run(["ip", "-batch", "-"], input="route add blackhole 10.210.0.0/16\n"
                    "route del 10.210.0.0/16\n" * 5000)
        return any(int(line.split()[8])
                   for line in net.box.run("cat /proc/net/netlink").stdout.splitlines()[1:])
    wait_for(overflowed, "Linux to drop notices")
    net.box.run("ip route del 10.201.0.0/16; ip route del fd00:201::/32; "
                "ip route add 10.200.0.0/16 via 10.0.3.2; ip route add fd00:200::/32 via fd00:3::2")
    net.weir.process.send_signal(signal.SIGCONT)
    for version in (4, 6):
        wait_for(lambda: weir_chooses(net, version).keys() == set(TARGETS[version][1:]), "a dump")
    assert net.weir.ctl("stats")["host"]["overruns"] >= 1


BIRD = """router id 10.0.2.{own};
protocol device {{}}
{protocols}
protocol bgp {{
    local 10.0.2.{own} as 6500{own}; neighbor 10.0.2.{peer} as 6500{peer}; connect delay time 1;
    ipv4 {{ import all; export all; }};
    ipv6 {{ import all; export all; next hop address fd00:2::{own}; }};
}}
"""


@pytest.mark.concurrent
def test_bird_learns_routes_over_bgp_and_their_churn_spares_others(make_gateway, tmp_path):
    net = make_gateway()
    before = prefixes(net)
    learn = "".join(f"protocol kernel {{ ipv{v} {{ export all; }}; }}\n" for v in (4, 6))
    offer = ("protocol static steady { ipv4; route 10.200.0.0/16 blackhole; }\n"
             "protocol static { ipv6; route fd00:200::/32 blackhole; }\n"
             "protocol static churning { ipv4; "
             + "".join(f"route 10.200.{i // 64}.{i % 64 * 4}/30 blackhole; "
                       for i in range(1, 2001)) + "}")
    net.server.run("ip address add 10.200.0.1 dev lo; ip address add fd00:200::1 dev lo")
    for host, own, protocols in ((net.box, 1, learn), (net.server, 2, offer)):
        config = tmp_path / f"{own}.conf"
        config.write_text(BIRD.format(own=own, peer=3 - own, protocols=protocols))
        host.start("bird", "-f", "-c", config, "-s", tmp_path / f"{own}.ctl")
    wait_for(lambda: prefixes(net) == (before[0] + 2001, before[1] + 1), "the routes")
    assert pings(net.client, "10.200.0.1") and pings(net.client, "fd00:200::1")

    # Pings cross throughout. One that lost its route would count as no-route.
    ping = net.client.start("ping", "-q", "-i0.002", f"-w{PATIENCE}", "10.200.0.1")
    for verb, count in (("disable", 1), ("enable", 2001)) * 2:
        net.server.run(["birdc", "-s", tmp_path / "2.ctl", verb, "churning"])
        wait_for(lambda: prefixes(net)[0] == before[0] + count, "the change")
    ping.send_signal(signal.SIGINT)
    assert int(re.search(r"(\d+) received", ping.stdout.read())[1]) > 0
    assert not net.weir.stop()["drops"].get("no-route")
