"""Seeded nftables rulesets and packets, drawn from pools so small that they often meet."""
import ipaddress
import random
import re

from nft_gateway import Probe
from netfilter import ICMP, ICMP6, SCTP, SYN, TCP, UDP

GRE = 47
INTERFACES = ["eth0", "eth1", "eth1.20", "wan"]
MACS = ["02:00:00:00:00:02", "02:aa:00:00:00:07", "06:00:00:00:10:ff"]
PORTS = [7, 22, 53, 80, 81, 443, 1023, 1024, 8080, 65535]
BASES = {"ip": ipaddress.ip_address("10.1.0.0"), "ip6": ipaddress.ip_address("2001:db8::")}
FLAGS = ["fin", "syn", "rst", "psh", "ack", "urg"]
STATES = ["new", "established", "related", "invalid", "untracked"]
MARKS = [0, 1, 2, 3, 0x100, 0x102, 0x80000001]
PRIORITIES = ["raw", "-250", "mangle", "mangle + 1", "-100", "-50", "filter", "filter - 5", "10",
              "100", "200"]


class Generator:
    def __init__(self, seed, bridged=False):
        self.random = random.Random(seed)
        self.bridged = bridged
        self.stateful = seed % 2 == 1 and not bridged
        self.defines, self.objects, self.commands = [], [], []
        self.family = self.network = self.table = ""

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *choices):
        return self.random.choice(choices)

    def some(self, pool, most=3):
        return self.random.sample(pool, self.random.randint(1, min(most, len(pool))))

    def address(self, network):
        return BASES[network] + self.random.randrange(32)

    def key(self):
        """A key, its type, and values of it that do not overlap: single ones, and then wide."""
        network, base = self.network, BASES[self.network]
        address = f"ipv{base.version}_addr", [str(base + i) for i in range(8)], [
            f"{base + 8}/{base.max_prefixlen - 3}", f"{base + 17}-{base + 26}"]
        port = "inet_service", ["7", "ssh", "domain", "443", "8080"], ["80-81", "1000-1024"]
        return self.pick(
            (f"{network} saddr", *address), (f"{network} daddr", *address),
            (f"{network} daddr", *address), ("tcp dport", *port), ("udp sport", *port),
            ("meta l4proto", "inet_proto", ["tcp", "udp", "icmp", "ipv6-icmp", "132"], []),
            ("iifname", "ifname", ['"eth0"', '"wan"', "eth1", "lo"], []),
            ("oifname", "ifname", ['"eth0"', '"wan"', '"eth1.20"'], []),
            ("meta mark", "mark", ["0", "1", "0x2"], ["0x100-0x1ff"]),
            ("ether saddr", "ether_addr", MACS, []))

    def named(self, kind, types, elements):
        name = f"{kind}{len(self.objects)}"
        later = elements.pop() if len(elements) > 1 and self.chance(0.3) else None
        wide = any("-" in e.replace("ipv6-", "") or "/" in e for e in [*elements, later or ""])
        flags = "flags interval; " * wide
        self.objects.append(f"{kind} {name} {{ type {types}; {flags}"
                            f"elements = {{ {', '.join(elements)} }} }}")
        if later:
            self.commands.append(f"add element {self.table} {name} {{ {later} }}")
        return "@" + name

    def lookup(self, data=None, data_type=None):
        """The key and the set of a lookup, or with `data` the key and the map."""
        keys = list({key[0][:3] in "tcp udp" or key[0]: key
                     for key in (self.key() for _ in range(self.pick(1, 1, 2, 3)))}.values())
        if len(keys) > 1:
            keys = [k for k in keys if k[0] not in ("meta l4proto", "ether saddr")] or keys[:1]
        wide = self.chance(0.5) and not any(key[1] in ("ifname", "mark") for key in keys)
        elements = sorted({" . ".join(self.pick(*single, *ranges * 3 * wide)
                                      for _, _, single, ranges in keys)
                           for _ in range(self.pick(2, 5, 30))})
        if len(keys) == 1 and keys[0][1] == "inet_service" and self.chance(0.3):
            elements += map(str, range(2000, 2300))
        elif len(keys) == 1 and keys[0][1].startswith("ipv") and self.chance(0.2):
            elements += (str(BASES[self.network] + i) for i in range(300, 600))
        elif len(keys) == 2 and keys[1][1] == "inet_service" and self.chance(0.5):
            elements += (f"{keys[0][2][0]} . {port}" for port in range(2000, 2300))
        elements = [f"{e} : {data()}" if data else e for e in elements]
        types = " . ".join(key[1] for key in keys) + f" : {data_type}" * bool(data)
        braces = "{ " + self.pick(", ", ",\n\t\t").join(elements) + " }"
        if self.chance(0.4):
            braces = self.named("map" if data else "set", types, elements)
        elif not data and len(keys) == 1 and self.chance(0.3):
            self.defines.append(f"define list{len(self.defines)} = {braces}")
            braces = f"$list{len(self.defines) - 1}"
        return " . ".join(key[0] for key in keys), braces

    def relation(self):
        return self.pick("", "", "== ", "!= ", "!= ", "< ", ">= ", "gt ", "le ")

    def negation(self):
        return "!= " * self.chance(0.25)

    def flags(self):
        mask = self.some(FLAGS, 4)
        wanted = self.some(mask)
        return "tcp flags " + self.pick(
            ",".join(wanted), f"& ({'|'.join(mask)}) {self.negation() or '== '}{'|'.join(wanted)}",
            f"{self.negation()}{','.join(wanted)} / {','.join([*mask, 'ecn'])}",
            f"! {','.join(wanted)}",
            f"& ({' | '.join(mask)}) {self.pick('==', '!=')} 0", "== syn", "{ syn, syn | ack }")

    def flow_match(self):
        states = self.some(STATES)
        return self.pick(
            f"ct state {','.join(states)}", f"ct state {self.negation()}{{ {', '.join(states)} }}",
            f"ct state != {states[0]}", f"ct direction {self.pick('original', 'reply')}",
            f"ct status {self.pick('dnat', 'snat', 'seen-reply', '! dnat', '& dnat == 0')}",
            f"ct mark {self.negation()}{self.pick(*MARKS)}",
            f"ct original {self.network} daddr {self.negation()}"
            f"{{ {self.address(self.network)}, {BASES[self.network] + 32} }}")

    def match(self, transport):
        network, ipv4 = self.network, self.network == "ip"
        width = BASES[network].max_prefixlen
        mask = type(BASES[network])(2 ** width - 1 - self.random.randrange(32))
        icmp = "icmp" if ipv4 else "icmpv6"
        if self.stateful and self.chance(0.3):
            return self.flow_match()
        if transport and self.chance(0.4):
            return self.pick(
                f"tcp {self.pick('sport', 'dport')} {self.relation()}{self.pick(*PORTS)}",
                f"udp dport {self.negation()}53-443", "tcp dport & 0xffe3 == 0x40", self.flags(),
                f"meta l4proto {{ tcp, udp }} th dport {self.negation()}{{ 22, 80-81 }}",
                "th dport != 53", "tcp option maxseg size < 1400",
                f"{icmp} type {self.negation()}{{ echo-request, destination-unreachable }}",
                f"{icmp} code {self.relation()}1",
                f"{'ip protocol' if ipv4 else 'ip6 nexthdr'} {self.negation()}"
                + self.pick("tcp", "{ udp, 60 }"))
        if transport and self.chance(0.4):
            key, values = self.lookup()
            return f"{key} {self.negation()}{values}"
        side = f"{network} {self.pick('saddr', 'daddr')}"
        return self.pick(
            f"{side} {self.negation()}{self.address(network)}/{width - self.pick(2, 3, 4)}",
            f"{side} {self.relation()}{self.address(network)}",
            f"{side} & {mask} {self.negation()}{self.address(network)}",
            f"{self.pick('iifname', 'oifname', 'meta iifname')} {self.negation()}"
            + self.pick(*INTERFACES, '"eth*"', '"eth1*"'),
            f"{self.pick('iif', 'oif')} {self.negation()}{self.pick(*INTERFACES)}",
            f"{'ip ttl' if ipv4 else 'ip6 hoplimit'} {self.relation()}{self.pick(4, 5, 63, 64)}",
            f"{network} dscp {self.negation()}{self.pick('cs0', 'ef', '{ af11, 46 }')}",
            f"{network} ecn {self.negation()}not-ect",
            f"{self.pick('meta', network)} length {self.relation()}{self.pick(48, 100, 140)}",
            f"meta mark {self.relation()}{self.pick(*MARKS)}",
            f"mark and {self.pick(*MARKS[1:])} {self.negation()}{self.pick(0, 0, 1, 2)}",
            "ip frag-off & 0x4000 != 0" if ipv4 else "exthdr dst exists",
            "ip hdrlength > 5" if ipv4 else "exthdr frag missing",
            f"{side} & {type(BASES[network])(0xfff5)} {self.negation()}{type(BASES[network])(5)}",
            f"@nh,{96 + 24 if ipv4 else 64 + 120},8 {self.relation()}9 meta protocol {network}",
            f"meta protocol {network}", "meta skuid != 0")

    def effect(self):
        mark = self.pick(*MARKS)
        return self.pick(
            "counter", 'log prefix "a b: " level debug', f"meta mark set {mark}",
            f"meta mark set mark & 0xffffff00 | {mark}", f"mark set mark ^ {mark}",
            "meta mark set meta mark << 1", f"{self.network} dscp set ef",
            f"limit rate {self.pick('', 'over ')}1/day burst {self.pick(3, 20)} packets",
            *[f"ct mark set {mark}", "ct mark set meta mark", "meta mark set ct mark"]
            * self.stateful)

    def verdict(self, callees):
        if callees and self.chance(0.35):
            return f"{self.pick('jump', 'jump', 'goto')} {self.pick(*callees)}"
        return self.pick("accept", "accept", "accept", "drop", "return", "continue")

    def translation(self, hook):
        network = self.network
        kind = f"{'dnat' if hook == 'prerouting' else 'snat'} {network} to"
        target = self.address(network) + 64 * (hook != "prerouting")
        if self.chance(0.4):
            key, values = self.lookup(lambda: self.address(network) + 64,
                                      f"ipv{target.version}_addr")
            return f"{kind} {key} map {values}"
        if hook == "prerouting" and self.chance(0.5):
            host = target if network == "ip" else f"[{target}]"
            return f"meta l4proto {{ tcp, udp }} {kind} {host}:{self.pick(*PORTS)}"
        return self.pick(f"{kind} {target}", "accept", *["masquerade"] * (hook != "prerouting"))

    def rule(self, callees, nat=None):
        self.network = self.family if self.family in BASES else self.pick(*BASES)
        end = self.pick("verdict", "verdict", "verdict", "effect", "vmap", "map", "other")
        free = not nat and end not in ("vmap", "map")
        count = self.pick(1, 2, 2, 3) if free else self.pick(0, 1)
        words = [self.match(free and i == 0) for i in range(count)]
        self.random.shuffle(words)
        if self.chance(0.25) or end == "effect":
            words.insert(self.random.randint(0, len(words)), self.effect())
        if nat:
            words.append(self.translation(nat))
        elif end == "vmap":
            words.append("%s vmap %s" % self.lookup(lambda: self.verdict(callees), "verdict"))
        elif end == "map":
            words.append("meta mark set %s map %s" % self.lookup(lambda: self.pick(*MARKS), "mark"))
            words.append(self.pick("", "", self.verdict(callees)))
        elif end == "other":
            words.append(self.pick(f"jump {{ {self.match(False)} drop; {self.effect()}; }}",
                                   *[f"update @seen_{self.network} {{ {self.network} saddr }}",
                                     f"{self.network} daddr @seen_{self.network} drop"]))
        elif end == "verdict":
            words.append(self.verdict(callees))
        # nft 1.0.6 lists neighbouring inequalities as one range, even if their keys differ.
        words = [word + " counter" * bool(re.match("[^{]* (<|>|>=|gt|le) ", word))
                 for word in words]
        return " ".join(words) + ' comment "a } ; # b"' * self.chance(0.1)

    def base_chain(self, number, callees):
        hook = self.pick("forward", "forward", "forward", "prerouting", "postrouting", "input")
        kind, priority = "filter", self.pick(*PRIORITIES[1:-2] if self.bridged else PRIORITIES)
        if self.family == "netdev":
            hook, priority = f"ingress device {self.pick(*INTERFACES)}", self.pick(0, -500)
        elif self.bridged:
            priority = self.pick("filter", 0, -300)
        elif self.stateful and hook.endswith("routing") and self.chance(0.6):
            kind, priority = "nat", self.pick(-100, 0, 100)
        drops = kind == "filter" and hook in ("forward", "input") and self.chance(0.15)
        rules = [self.rule(callees, hook if kind == "nat" else None)
                 for _ in range(self.random.randrange(8))]
        return (f"chain base{number} {{\n\t\ttype {kind} hook {hook} priority {priority}; "
                f"policy {'drop' if drops else 'accept'};", rules)

    def one_table(self, number):
        self.family = "bridge" if self.bridged else self.pick("inet", "inet", "inet", "ip", "ip6")
        if number and not self.stateful and self.chance(0.2):
            self.family = "netdev"
        self.table = f"{self.family} t{number}"
        self.network = "ip6" if self.family == "ip6" else "ip"
        self.objects = [f"set seen_{network} {{ type ipv{base.version}_addr; flags dynamic; }}"
                        for network, base in BASES.items()]
        names = [f"c{i}" for i in range(self.random.randrange(4))]
        chains = [self.base_chain(i, names) for i in range(self.pick(1, 2, 3))]
        chains += [(f"chain {name} {{", [self.rule(names[i + 1:])
                                         for _ in range(self.random.randrange(6))])
                   for i, name in enumerate(names)]
        if names and self.chance(0.5):
            self.commands.append(f"{self.pick('add', 'insert')} rule {self.table} base0 "
                                 f"{self.match(False)} {self.pick('accept', 'return')}")
        blocks = self.objects + ["\n\t\t".join([head, *rules]) + "\n\t}" for head, rules in chains]
        return "\n\t".join([f"table {self.table} {{", *blocks]) + "\n}"

    def ruleset(self):
        tables = [self.one_table(i) for i in range(self.pick(1, 2, 3))]
        # Tracking is on from the start, and not only from the first rule that needs it.
        tracking = ["table inet on { chain on { ct state new; }; }"] * self.stateful
        return "\n".join(["flush ruleset", *self.defines, *tables, *self.commands, *tracking, ""])

    def packet(self):
        network = self.pick(*BASES)
        icmp, echo = (ICMP, 8) if network == "ip" else (ICMP6, 128)
        proto = self.pick(TCP, TCP, UDP, icmp, *[SCTP, GRE] * (not self.stateful))
        return Probe(
            self.address(network), self.address(network), proto, sport=self.pick(*PORTS),
            dport=0 if proto == GRE else self.pick(*PORTS), mac=self.pick(*MACS),
            flags=SYN if self.stateful else self.pick(SYN, self.random.randrange(64)),
            type=echo if self.stateful else self.pick(echo, 1, 3),
            code=0 if self.stateful else self.pick(0, 1, 3), options=self.chance(0.1),
            ttl=self.pick(5, 64, 64), tos=self.pick(0, 0, 46 << 2, 10 << 2 | 1),
            padding=self.pick(0, 0, 60), mss=self.pick(0, 536, 1460),
            dont_fragment=self.chance(0.5))

    def packets(self, count):
        """With state, each flow has a source port of its own, which a translation can keep."""
        packets = [self.packet() for _ in range(count)]
        if not self.stateful:
            return packets
        return [Probe(**{**vars(packet), "sport": 2000 + i})
                for i, packet in enumerate(packets[:count // 3]) if packet.src != packet.dst]
