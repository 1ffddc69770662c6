"""A box in a namespace for the routed benchmarks, and a routing table of the Internet's size."""
import ipaddress
import os
import random
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

BOX_MAC, PUBLIC = "02:00:00:00:00:02", "192.0.2.1"
GATEWAYS = 16
# Roughly as in the Internet's tables, by hundredths.
LENGTHS4 = {24: 60, 23: 10, 22: 12, 21: 5, 20: 5, 19: 3, 18: 2, 17: 1, 16: 2}
LENGTHS6 = {48: 48, 44: 10, 40: 10, 36: 5, 32: 14, 29: 3, 46: 5, 47: 5}
# First bytes of IPv4 addresses that may be routed, as may the byte after each.
FIRST_BYTES = [*range(11, 126), *range(128, 168), *range(170, 191), *range(193, 223)]


class Box:
    def __init__(self, prefix: list[str]) -> None:
        self.prefix = prefix

    def run(self, *words: str, text: str = "") -> str:
        return subprocess.run([*self.prefix, *words], input=text, text=True, check=True,
                              stdout=subprocess.PIPE).stdout

    def ip(self, lines: list[str]) -> None:
        self.run("ip", "-batch", "-", text="\n".join(lines) + "\n")

    def configure(self, make: str = "tuntap add {} mode tap") -> None:
        """Gives lan and wan their addresses, routes and neighbours, after making them so."""
        self.ip([*(line.format(name) for name in ("lan", "wan")
                   for line in (make, f"link set {{}} address {BOX_MAC} up")),
                 "address add 172.16.0.1/24 dev lan", f"address add {PUBLIC}/24 dev wan",
                 "address add 2001:db8::1/64 dev wan nodad",
                 "neighbour add 172.16.0.2 lladdr 02:00:00:00:01:02 dev lan",
                 "route add 10.0.0.0/8 via 172.16.0.2", "route add default via 192.0.2.2"])
        self.set_wan_mac(BOX_MAC)

    def set_wan_mac(self, mac: str) -> None:
        """Linux forgets the neighbours with the old one."""
        self.ip([f"link set wan address {mac}",
                 *(f"neighbour replace {gateway} lladdr 02:00:00:00:02:{host:02x} dev wan"
                   for host in range(2, 2 + GATEWAYS)
                   for gateway in (f"192.0.2.{host}", f"2001:db8::{host}"))])


def can_make_box() -> bool:
    return os.geteuid() == 0 and subprocess.run(["unshare", "--net", "true"]).returncode == 0


@contextmanager
def box() -> Iterator[Box]:
    with subprocess.Popen(["unshare", "--net", "sh", "-c", "echo; exec cat"],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout and holder.stdout.readline()
        yield Box(["nsenter", f"--net=/proc/{holder.pid}/ns/net"])


def table(version: int, count: int) -> list[str]:
    """Commands for `ip` that add so many random prefixes, by way of the gateways on wan."""
    chance = random.Random(version)
    weights = LENGTHS4 if version == 4 else LENGTHS6
    prefixes: dict[tuple[int, int], None] = {}
    while len(prefixes) < count:
        missing = count - len(prefixes)
        for length in chance.choices(list(weights), list(weights.values()), k=missing):
            top = (chance.choice(FIRST_BYTES) << 24 | chance.getrandbits(24) if version == 4
                   else chance.randrange(0x2400, 0x2C10) << 112 | chance.getrandbits(112))
            rest = (32 if version == 4 else 128) - length
            prefixes[top >> rest << rest, length] = None
    gateway = "192.0.2." if version == 4 else "2001:db8::"
    return [f"route add {ipaddress.ip_address(address)}/{length} "
            f"via {gateway}{2 + chance.randrange(GATEWAYS)}" for address, length in prefixes]
