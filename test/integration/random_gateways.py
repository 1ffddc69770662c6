"""Seeded iptables rulesets that use all four tables, with the matches that keep state."""
from dataclasses import replace

from netfilter import TCP, UDP
from random_iptables import INTERFACES, MACS, Generator

MARKS = ["0", "1", "2", "3", "0x10", "1/1", "2/3", "0x10/0x11", "0/2", "4/3"]
PORTS = [22, 53, 80, 1024]
TOS = [0, 0, 1, 2, 0x10, 0x28, 0xB8, 0xBB]
TTLS = [2, 3, 63, 64, 65, 255]
HOOKS = {"raw": ["PREROUTING"], "mangle": ["PREROUTING", "FORWARD", "POSTROUTING"],
         "nat": ["PREROUTING", "POSTROUTING"], "filter": ["FORWARD"]}


class GatewayGenerator(Generator):
    """Rates and times are so long that the two sides need not share a clock."""

    def __init__(self, seed, version, kernel_has=lambda kind: True):
        super().__init__(seed, version)
        self.stateful, self.names = True, 0
        self.members = {
            "hash:net": lambda: f"{self.prefix(4)}{' nomatch' * self.chance(0.3)}",
            "hash:ip,port": lambda: f"{self.address()},{self.service()}",
            "hash:net,port": lambda: f"{self.prefix(5)},{self.service()}",
            "hash:net,net": lambda: f"{self.prefix(5)},{self.prefix(5)}",
            "hash:net,iface": lambda: f"{self.prefix(5)},{self.pick(*INTERFACES)}",
            "hash:ip,port,net": lambda: f"{self.address()},{self.service()},{self.prefix(5)}",
            "hash:ip,mark": lambda: f"{self.address()},{self.pick(0, 1, 2)}",
            "hash:ip,mac": lambda: f"{self.address()},{self.pick(*MACS)}",
            "bitmap:port": lambda: self.pick(*PORTS),
        }
        self.members = {kind: member for kind, member in self.members.items() if kernel_has(kind)}

    def address(self):
        return self.base + self.random.randrange(16)

    def service(self):
        return f"{self.pick('tcp', 'udp')}:{self.pick(*PORTS)}"

    def port_range(self):
        return self.pick(*PORTS, "22:80")

    def ipsets(self):
        family = "family inet" + "6" * (self.version == 6)
        lines = [f"create banned hash:ip {family} timeout 3600"]
        for kind, member in self.members.items():
            name = kind.replace(",", "-")
            lines.append(f"create {name} {kind} {'range 0-2000' if 'bitmap' in kind else family}")
            lines += [f"add {name} {member()} -exist" for _ in range(8)]
        return "\n".join([*lines, ""])

    def set_match(self):
        kind = self.pick("banned", *self.members)
        count = kind.count(",") + self.pick(1, 1, 1, 1, 0 if "," in kind else 2)
        sides = ["src" if "mac" in kind or "iface" in kind and index else self.pick("src", "dst")
                 for index in range(count)]
        return f"-m set {self.negation()}--match-set {kind.replace(',', '-')} {','.join(sides)}"

    def header_match(self, hook):
        ttl = "ttl --ttl" if self.version == 4 else "hl --hl"
        module, option = ttl.split()
        no = self.negation()
        return self.pick(
            f"-m length {no}--length {self.pick('0:70', '100:', 148, '61:199')}",
            f"-m {module} {no}{option}-eq {self.pick(*TTLS)}",
            f"-m {ttl}-{self.pick('lt', 'gt')} {self.pick(*TTLS)}",
            f"-m dscp {no}{self.pick('--dscp 46', '--dscp 0', '--dscp-class AF11')}",
            f"-m tos {no}--tos {self.pick('Minimize-Delay', '0xb8', '0x2/0x3', '0xb9/0xf1')}",
            f"-m mark {no}--mark {self.pick(*MARKS)}", f"-m mark {no}--mark {self.pick(*MARKS)}",
            f"-m pkttype {no}--pkt-type unicast", self.set_match(), self.set_match(),
            f"-m physdev {no}--physdev-is-bridged" if hook == "FORWARD" else "",
            f"-m policy --dir {'out' if hook == 'POSTROUTING' else 'in'} "
            f"--pol {self.pick('none', 'ipsec')}")

    def connection_match(self):
        states = ",".join(self.random.sample(
            ["NEW", "ESTABLISHED", "RELATED", "INVALID", "UNTRACKED", "DNAT", "SNAT"],
            self.pick(1, 2, 3)))
        end = self.pick("origsrc", "origdst", "replsrc")
        others = self.pick(
            "", "", f"{self.negation()}--ctproto {self.pick('tcp', 17)}",
            f"{self.negation()}--ct{end} {self.prefix(4)}",
            f"--ctproto udp {self.negation()}--ctorigdstport {self.port_range()}",
            f"{self.negation()}--ctstatus {self.pick('SEEN_REPLY', 'CONFIRMED', 'NONE')}",
            f"--ctdir {self.pick('ORIGINAL', 'REPLY')}")
        state = f"{self.negation()}--ctstate {states}" * (not others or self.chance(0.5))
        return self.pick(f"-m conntrack {state} {others}", f"-m conntrack {state} {others}",
                         f"-m connmark {self.negation()}--mark {self.pick(*MARKS)}")

    def counting_match(self):
        self.names += 1
        recent = f"-m recent --name list{self.pick(0, 1)} {self.pick('--rsource', '--rdest')}"
        return self.pick(
            f"-m limit --limit 1/hour --limit-burst {self.pick(1, 4, 20)}",
            f"-m hashlimit --hashlimit-{self.pick('upto', 'above')} 1/hour --hashlimit-burst "
            f"{self.pick(1, 3)} --hashlimit-name table{self.names} --hashlimit-mode "
            f"{self.pick('srcip', 'dstip', 'srcip,dstip')} "
            f"--hashlimit-srcmask {self.width - self.pick(0, 2)}",
            f"{recent} --set", f"{recent} --set", f"{recent} {self.negation()}--remove",
            f"{recent} {self.negation()}--{self.pick('rcheck', 'update')} --seconds 3600 "
            f"--hitcount {self.pick(1, 2, 4)}")

    def effect(self, table, hook):
        if table == "raw":
            return self.pick("NOTRACK", "CT --notrack", "DROP", "ACCEPT",
                             f"MARK --set-mark {self.pick(*MARKS)}")
        if table == "nat" and hook == "PREROUTING":
            return self.pick("ACCEPT", *[f"DNAT --to-destination {self.address() + 16}"] * 2)
        if table == "nat":
            return self.pick("ACCEPT", f"SNAT --to-source {self.base + 200}")
        marks = [f"{self.pick('MARK', 'CONNMARK')} --{how} {self.pick(*MARKS)}"
                 for how in ("set-mark", "set-xmark")]
        marks += [f"MARK --{self.pick('and', 'or', 'xor')}-mark {self.pick(1, 2, 0x11)}",
                  f"CONNMARK --{self.pick('save', 'restore')}-mark "
                  + self.pick("", "--mask 1", "--nfmask 3 --ctmask 0x12"),
                  f"SET --{self.pick('add', 'add', 'del')}-set banned {self.pick('src', 'dst')}"]
        if table == "mangle":
            return self.pick(*marks, "DROP", "ACCEPT", "DSCP --set-dscp 46", "TOS --set-tos 0x10")
        return self.pick(*marks[2:], *["ACCEPT"] * 4, "DROP", "DROP", "REJECT")

    def line(self, table, hook, chain):
        words = [f"-A {chain}"]
        words += [f"{self.negation()}{side} {self.prefix(4)}" for side in ("-s", "-d")
                  if self.chance(0.35)]
        if self.chance(0.3):
            words += [f"-p {self.pick('tcp', 'udp')}",
                      f"-m multiport {self.pick('--ports', '--dports')} {self.port_range()}"]
        target = self.pick(*[self.effect(table, hook)] * 6,
                           f"sub-{hook}" if chain == hook else "RETURN")
        matches = [self.header_match(hook)] * self.chance(0.6)
        matches += [self.connection_match()] * (table != "raw" and self.chance(0.4))
        counting = [self.counting_match()] * self.chance(0.25)
        counts_last = target == "RETURN" or self.chance(0.5)
        matches = matches + counting if counts_last else counting + matches
        if len(words + matches) < 3 and target in ("DROP", "ACCEPT", "REJECT", "RETURN"):
            return self.line(table, hook, chain)
        return " ".join([*words, *matches, f"-j {target}"])

    def ruleset(self):
        lines = []
        for table, hooks in HOOKS.items():
            policy = self.pick("ACCEPT", "ACCEPT", "DROP") if table == "filter" else "ACCEPT"
            lines.append(f"*{table}")
            lines += [f":{hook} {policy} [0:0]\n:sub-{hook} - [0:0]" for hook in hooks]
            lines += [self.line(table, hook, chain) for hook in hooks
                      for chain in (hook, f"sub-{hook}")
                      for _ in range(self.random.randrange(16 if table == "filter" else 4))]
            lines.append("COMMIT")
        # The kernel goes on tracking once a ruleset has asked for it, so each one does.
        return "\n".join([*lines[:-1], "-A FORWARD -m state --state NEW", "COMMIT", ""])

    def packet(self, protocols):
        return replace(super().packet((TCP, UDP)), sport=self.pick(*PORTS), dport=self.pick(*PORTS),
                       tos=self.pick(*TOS), ttl=self.pick(*TTLS), padding=self.pick(0, 0, 100))
