"""Packets made of the addresses, ports and interfaces that a ruleset itself names."""
import ipaddress
import re

from nft_gateway import Probe
from netfilter import ICMP, ICMP6, TCP, UDP, routable

STRANGERS = [ipaddress.ip_address(text) for text in (
    "198.51.100.7", "203.0.113.9", "2001:db8:5::7", "2001:db8:6::9")]


def without_refill(text):
    """A limit that refills once a day gives the same verdicts however fast the packets come."""
    return re.sub(r"(rate (?:over )?\d+)/(?:second|minute|hour)", r"\1/day", text)


def interfaces_in(text):
    text = re.sub(r'#.*|(prefix|comment) "[^"]*"', "", text)
    names = re.findall(r'"([a-z][\w.-]{0,13}\*?)"', text)
    for group in re.findall(r"\b[io]if(?:name)? (?:!= )?(\{[^}]*\}|[a-z][\w.-]*)", text):
        names += re.findall(r"(?:^|[{,])\s*([a-z][\w.-]{0,14})", group)
    usable = {name.replace("*", "7") for name in names} - {"lo", "vmap", "all", "default"}
    return [*sorted(usable)[:60], "other0", "other1"]


def addresses_in(text):
    for word in re.findall(r"[\da-f]*[.:][\da-f.:]+(?:/\d+)?", text):
        try:
            network = ipaddress.ip_network(re.sub(r"(\.\d+):\d*$", r"\1", word), strict=False)
        except ValueError:
            continue
        yield from filter(routable, (network[0], network[-1], network[network.num_addresses // 2]))


def batch(listing, interfaces, chance, count):
    """Two interfaces, and packets that aim at single lines of the listing."""
    lines = [line for line in listing.splitlines() if re.search(r"addr|port|if|\d", line)] or [""]
    named = [name for name in interfaces_in(chance.choice(
        [line for line in lines if interfaces_in(line)[:-2]] or lines))[:-2] if name in interfaces]
    ways = list(dict.fromkeys(chance.sample(named, len(named)) + chance.sample(interfaces, 2)))[:2]
    chance.shuffle(ways)
    everywhere, packets = [*addresses_in(listing), *STRANGERS], []
    for i in range(count):
        line = chance.choice(lines)
        near = list(addresses_in(line))
        version = chance.choice(near or everywhere).version
        pool = [address for address in near * 20 + chance.sample(everywhere, 4) + STRANGERS
                if address.version == version]
        src, dst = chance.choice(pool), chance.choice(pool)
        ports = [int(n) for n in re.findall(r"(?<![\w./:])\d{1,5}(?![\w./:])", line)
                 if 0 < int(n) < 65536] * 4 + [80, 4321]
        icmp, echo = (ICMP, 8) if version == 4 else (ICMP6, 128)
        proto = chance.choice([TCP, UDP, icmp, *[UDP] * 4 * ("udp" in line),
                               *[TCP] * 4 * ("tcp" in line)])
        if src != dst:
            packets.append(Probe(src, dst, proto, 20000 + i, chance.choice(ports), type=echo,
                                 mss=1460))
    return ways, packets
