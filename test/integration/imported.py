"""Puts real rule files into a form that Linux can run, and aims packets at their rules."""
import ipaddress
import re

from netfilter import ICMP, ICMP6, TCP, UDP, Packet, routable

PROTOCOLS = {"tcp": TCP, "udp": UDP, "6": TCP, "17": UDP}


def mac_of(address):
    return "02:00:" + address.packed[-4:].hex(":")


def fill_in_macs(dump):
    """Gives each masked MAC address a value that follows from the rule's source address."""
    return re.sub(r"(-s ([^/ ]+).*)XX(:XX){5}",
                  lambda found: found[1] + mac_of(ipaddress.ip_address(found[2])), dump)


def filter_table(dump, chain):
    """The filter table alone, with `chain` in the place of FORWARD and the other hooks empty."""
    table = re.search(r"^\*filter\n.*?^COMMIT\n", dump, re.M | re.S)[0]
    others = "|".join({"INPUT", "FORWARD", "OUTPUT"} - {chain})
    table = re.sub(rf"^(:|-A )({others}) .*\n", "", table, flags=re.M)
    return re.sub(rf"^(:|-A ){chain} ", r"\1FORWARD ", table, flags=re.M)


def without_limits(dump):
    """The kernel and a capture do not share a clock."""
    return re.sub(r" -m (hash)?limit .*?(?= -[mjg] |$)", "", dump, flags=re.M)


def _address(words, option, chance, fallback):
    """An address in or next to the rule's own, or else one from another rule."""
    text = words.get(option) or chance.choice(fallback)
    address, _, mask = text.partition("/")
    address = ipaddress.ip_address(address)
    width = address.max_prefixlen
    free = (2 ** width - 1 - int(ipaddress.ip_address(mask)) if "." in mask
            else 2 ** (width - int(mask or width)) - 1)
    value = int(address) & ~free | chance.getrandbits(width) & free
    address = type(address)(value ^ (chance.random() < 0.1) << chance.randrange(10))
    return address if routable(address) else _address({}, option, chance, fallback)


def _port(words, side, chance):
    options = (f"--{side}port", f"--{side}ports", "--ports",
               f"--ctorig{'src' if side == 's' else 'dst'}port")
    edges = re.findall(r"\d+", " ".join(words.get(option, "") for option in options))
    if not edges:
        return chance.choice((22, 53, 80, chance.randrange(65536)))
    return (int(chance.choice(edges)) + chance.choice((0, 0, 0, 1, -1))) % 65536


def packets_for(table, version, interfaces, chance, count=600):
    """Picks a way through, and makes the first packet of flows, each followed by its reply."""
    rules = [dict(zip(line.split(), line.split()[1:]))
             for line in table.splitlines() if line.startswith("-A")]
    anchors = [chance.choice([rule for rule in rules if option in rule] or [{}])
               for option in ("-i", "-o")]
    ways = [anchors[0].get("-i"), anchors[0].get("-o") or anchors[1].get("-o")]
    ways = [way if way in interfaces else chance.choice(interfaces) for way in ways]
    if chance.random() < 0.3:
        ways[0] = interfaces[-1]
    anywhere = "198.18.0.0/15" if version == 4 else "2001:db8::/32"
    pools = {option: [anywhere, *(rule[option] for rule in rules if option in rule)]
             for option in ("-s", "-d")}
    # Rules in the chains that this way leads to are the ones worth aiming at.
    near = {rule.get("-j") for rule in rules if rule.get("-i") == ways[0]
            or rule.get("-o") == ways[1]}
    nearby = [rule for rule in rules if rule["-A"] in near]
    flows = {}
    for _ in range(count // 2):
        words = {}
        for _ in range(chance.choice((1, 1, 2))):
            words |= chance.choice(chance.choice([rules, nearby or rules]))
        src, dst = (_address(words, option, chance, pools[option]) for option in pools)
        icmp = ICMP if version == 4 else ICMP6
        proto = PROTOCOLS.get(words.get("-p") or words.get("--ctproto"))
        if not proto or chance.random() < 0.1:
            proto = chance.choice((TCP, UDP, icmp, icmp))
        packet = Packet(src, dst, proto, _port(words, "s", chance), _port(words, "d", chance),
                        type=8 if version == 4 else 128,
                        mac=mac_of(src if chance.random() < 0.8 else dst))
        if src != dst:
            flows[frozenset(((src, packet.sport), (dst, packet.dport))) if proto != icmp
                  else frozenset((src, dst))] = packet
    return ways, [packet for first in flows.values() for packet in (first, first.reply())]


def access_lists(configuration):
    """The entries of each list, as words from the protocol on. Standard ones are made extended."""
    lists, name, standard = {}, None, False
    for words in map(str.split, configuration.splitlines()):
        if words[:2] == ["ip", "access-list"]:
            name, standard = words[3], words[2] == "standard"
        elif words[:1] == ["access-list"]:
            name, words = words[1], words[2:]
            standard = int(name) < 100 or 1300 <= int(name) < 2000
        if words[:1] in (["permit"], ["deny"]):
            if standard:
                host = ["host"] * (len(words) == 2 and words[1] != "any")
                words = [words[0], "ip", *host, *words[1:], "any"]
            lists.setdefault(name, []).append(words)
    return lists


IOS_PORTS = {"ftp-data": 20, "ftp": 21, "telnet": 23, "smtp": 25, "time": 37, "whois": 43,
             "domain": 53, "tftp": 69, "finger": 79, "www": 80, "sunrpc": 111, "ident": 113,
             "nntp": 119, "netbios-ns": 137, "netbios-dgm": 138, "netbios-ss": 139, "snmp": 161,
             "snmptrap": 162, "cmd": 514, "lpd": 515}


def _end_as_iptables(words, side):
    """Takes an address and its ports off the front of `words`."""
    def port():
        word = words.pop(0)
        return IOS_PORTS.get(word) or int(word)

    first, text = words.pop(0), ""
    if first == "host":
        text = f" -{side} {words.pop(0)}"
    elif first != "any":
        mask = ipaddress.IPv4Address(0xFFFFFFFF - int(ipaddress.IPv4Address(words.pop(0))))
        text = f" -{side} {first}/{mask}"
    tests = {"eq": port, "gt": lambda: f"{port() + 1}:65535", "range": lambda: f"{port()}:{port()}"}
    if words and words[0] in tests:
        text += f" --{side}port {tests[words.pop(0)]()}"
    return text


def access_list_as_iptables(entries):
    lines = ["*filter", ":FORWARD DROP [0:0]"]
    for action, protocol, *words in entries:
        rule = (f"-A FORWARD -p {protocol}" + _end_as_iptables(words, "s")
                + _end_as_iptables(words, "d"))
        assert words in ([], ["established"])
        tests = [" --tcp-flags ACK ACK", " --tcp-flags RST RST"] if words else [""]
        lines += [f"{rule}{test} -j {'ACCEPT' if action == 'permit' else 'DROP'}" for test in tests]
    return "\n".join([*lines, "COMMIT", ""])
