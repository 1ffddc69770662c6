"""Seeded iptables rulesets and packets, drawn from pools so small that they often meet."""
import ipaddress
import random

from netfilter import ACK, DCCP, FIN, ICMP, ICMP6, PSH, RST, SCTP, SYN, TCP, UDP, UDPLITE, URG
from netfilter import Packet

INTERFACES = ["eth0", "eth1", "eth1.20", "wan"]
MACS = ["02:00:00:00:00:02", "02:aa:00:00:00:07", "06:00:00:00:10:ff"]
PORTS = [0, 1, 22, 53, 79, 80, 81, 443, 1023, 1024, 8080, 65534, 65535]
FLAGS = {"FIN": FIN, "SYN": SYN, "RST": RST, "PSH": PSH, "ACK": ACK, "URG": URG}
ICMP_NAMES = {
    4: ["any", "echo-request", "pong", "destination-unreachable", "port-unreachable", "8", "3/1",
        "ttl-exceeded", "ttl-zero-during-reassembly", "TOS-host-redirect", "11/0", "255"],
    6: ["echo-request", "echo-reply", "destination-unreachable", "address-unreachable", "128",
        "1/1", "packet-too-big", "ttl-zero-during-reassembly", "3/0", "255"]}
ICMP_TYPES = {4: [0, 3, 5, 8, 11, 255], 6: [1, 2, 3, 128, 129, 255]}


class Generator:
    def __init__(self, seed, version):
        self.random = random.Random(seed)
        self.version = version
        self.stateful = seed % 3 == 0
        self.base = ipaddress.ip_address("10.1.0.0" if version == 4 else "2001:db8::")
        self.width = self.base.max_prefixlen
        self.icmp = ICMP if version == 4 else ICMP6
        self.sets = {f"set{version}-{i}": {self.prefix(6) for _ in range(3)} for i in range(2)}

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *choices):
        return self.random.choice(choices)

    def negation(self):
        return "! " * self.chance(0.2)

    def address(self):
        far = self.chance(0.1) << self.pick(self.width // 2, self.width - 12)
        return self.base + far + self.random.randrange(64)

    def prefix(self, most_host_bits):
        length = self.width - self.random.randrange(most_host_bits)
        return ipaddress.ip_network((self.address(), length), strict=False)

    def masked(self):
        mask = type(self.base)(2 ** self.width - 1 - self.random.randrange(64))
        return self.pick(self.prefix(8), self.prefix(8), self.prefix(self.width),
                         f"{self.address()}/{self.width - 4}", f"{self.address()}/{mask}")

    def port_range(self):
        low, high = sorted(self.random.sample(PORTS, 2))
        return self.pick(low, high, f"{low}:{high}")

    def port_matches(self, protocol):
        if protocol in ("udplite", "dccp") or self.chance(0.3):
            ports = ",".join(str(self.port_range()) for _ in range(self.pick(1, 2, 4)))
            option = self.pick("--sports", "--dports", "--ports", "--destination-ports")
            yield f"-m multiport {self.negation()}{option} {ports}"
            return
        if self.chance(0.5):
            yield f"-m {protocol}"
        for option in (self.pick("--sport", "--source-port"), "--dport"):
            if self.chance(0.5):
                ports = self.pick(self.port_range(), self.port_range(), "1024:", ":80")
                yield f"{self.negation()}{option} {ports}"
        if protocol == "tcp" and self.chance(0.4):
            mask = self.random.sample(list(FLAGS), self.pick(1, 2, 4))
            wanted = ",".join(flag for flag in mask if self.chance(0.4)) or "NONE"
            yield self.negation() + self.pick("--syn", f"--tcp-flags {','.join(mask)} {wanted}",
                                              f"--tcp-flags ALL {wanted}")

    def protocol_matches(self):
        icmp = "icmp" if self.version == 4 else self.pick("icmpv6", "ipv6-icmp")
        protocol = self.pick("tcp", "tcp", "tcp", "udp", "udp", icmp, icmp, "sctp", "udplite",
                             "dccp", "gre", "50", "all")
        if protocol != "all" and self.chance(0.1):
            yield f"! -p {protocol}"
            return
        yield f"-p {protocol}"
        if protocol == icmp and self.chance(0.8):
            option = "--icmp-type" if self.version == 4 else "--icmpv6-type"
            yield f"{self.negation()}{option} {self.pick(*ICMP_NAMES[self.version])}"
        elif protocol in ("tcp", "udp", "sctp", "udplite", "dccp") and self.chance(0.8):
            yield from self.port_matches(protocol)

    def module_matches(self):
        if self.chance(0.12):
            low, high = sorted((self.address(), self.address()))
            yield f"-m iprange {self.negation()}--{self.pick('src', 'dst')}-range {low}-{high}"
        if self.chance(0.1):
            yield f"-m mac {self.negation()}--mac-source {self.pick(*MACS)}"
        if self.chance(0.12):
            yield (f"-m set {self.negation()}--match-set {self.pick(*self.sets)} "
                   + self.pick("src", "dst"))
        if self.stateful and self.chance(0.3):
            states = self.random.sample(["NEW", "ESTABLISHED", "RELATED", "INVALID", "UNTRACKED"],
                                        self.pick(1, 2))
            module, option = self.pick(("state", "--state"), ("conntrack", "--ctstate"))
            yield f"-m {module} {self.negation()}{option} {','.join(states)}"
        if self.chance(0.1):
            yield "-m comment --comment " + self.pick("web", r'"-j \"DROP\" # not \\ this"')

    def target(self, callees):
        if callees and self.chance(0.35):
            return f"{self.pick('-j', '-j', '-g')} {self.pick(*callees)}"
        return self.pick(*["-j ACCEPT"] * 4, "-j DROP", "-j DROP", "-j REJECT", "-j RETURN",
                         "-j RETURN", '-j LOG --log-prefix "a b: "', "-j NFLOG --nflog-group 2", "")

    def rule(self, chain, callees):
        words = [f"-A {chain}"]
        for option in ("-s", "-d"):
            if self.chance(0.4):
                words.append(f"{self.negation()}{option} {self.masked()}")
        for option in ("-i", "-o"):
            if self.chance(0.15):
                name = self.pick(*INTERFACES, "eth+", "eth1+", "lo")
                words.append(f"{self.negation()}{option} {name}")
        if self.chance(0.6):
            words += self.protocol_matches()
        words += self.module_matches()
        target = self.target(callees)
        if self.chance(0.05):
            words.append("-m limit --limit 5000/second --limit-burst 9000")
        rule = " ".join([*words, target]).strip()
        # A rule that takes most packets leaves those below it untested.
        wide = sum("!" not in word for word in words) < 3 and "chain-" not in target
        return self.rule(chain, callees) if wide and self.chance(0.8) else rule

    def ruleset(self):
        chains = ["FORWARD", *(f"chain-{i}" for i in range(self.random.randrange(6)))]
        lines = ["*filter", f":FORWARD {self.pick('ACCEPT', 'DROP')} [0:0]",
                 *(f":{chain} - [0:0]" for chain in chains[1:])]
        for depth, chain in enumerate(chains):
            count = self.random.randrange(4, 30) if depth == 0 else self.random.randrange(12)
            lines += [self.rule(chain, chains[depth + 1:]) for _ in range(count)]
        return "\n".join([*lines, "COMMIT", ""])

    def ipsets(self):
        family = "inet" if self.version == 4 else "inet6"
        return "".join(f"create {name} hash:net family {family}\n"
                       + "".join(f"add {name} {prefix}\n" for prefix in sorted(prefixes))
                       for name, prefixes in self.sets.items())

    def packet(self, protocols):
        return Packet(self.address(), self.address(), self.pick(*protocols),
                      sport=self.pick(*PORTS), dport=self.pick(*PORTS), mac=self.pick(*MACS),
                      flags=SYN if self.stateful else self.pick(SYN, self.random.randrange(64)),
                      type=ICMP_TYPES[self.version][3] if self.stateful
                      else self.pick(*ICMP_TYPES[self.version]),
                      code=0 if self.stateful else self.pick(0, 1, 3), options=self.chance(0.1))

    def packets(self, count):
        """With state, each flow has hosts of its own, and goes on to a reply and an error."""
        if not self.stateful:
            protocols = (TCP, TCP, TCP, UDP, UDP, self.icmp, self.icmp, SCTP, UDPLITE, DCCP, 47, 50)
            return [self.packet(protocols) for _ in range(count)]
        flows = {}
        for _ in range(count // 3):
            packet = self.packet((TCP, UDP, self.icmp))
            if packet.src != packet.dst:
                flows[frozenset((packet.src, packet.dst))] = packet
        return [packet for first in flows.values()
                for packet in (first, first.reply(), first.unreachable())]
