"""Rules without tracking, and a real gateway's rules."""
import itertools
import re

from paths import Bench, Setup, tagged, workload
from workloads import WEIR, output

FORWARD_ALL = ("--match-action=forward", "--default=forward")


@workload
def one_rule(bench: Bench) -> Setup:
    """One rule, which forwards frames of mixed protocols."""
    mixed = bench.write("mixed.rules", output(WEIR, "gen", "rules", "--kind=fw", "--count=10000"))
    return Setup(bench.write("one.rules", "forward\n"), (bench.frames_for(mixed), []))


@workload
def fw1_10k(bench: Bench) -> Setup:
    """ClassBench's fw1_10k, all forwarded. Needs --data."""
    rules = bench.write("fw1_10k.rules", bench.public("fw1_10k.rules"))
    return Setup(rules, (bench.frames_for(rules), []), FORWARD_ALL)


@workload
def fw1_10k_tagged(bench: Bench) -> Setup:
    """The same with a VLAN tag."""
    setup = fw1_10k(bench)
    setup.frames = [tagged(frame, 100) for frame in setup.frames[0]], []
    return setup


@workload
def fw_10k_ipv6(bench: Bench) -> Setup:
    """10,000 generated IPv6 firewall rules, all forwarded."""
    rules = bench.write("ipv6.rules",
                        output(WEIR, "gen", "rules", "--kind=fw", "--ipv6", "--count=10000"))
    return Setup(rules, (bench.frames_for(rules), []), FORWARD_ALL)


def university(bench: Bench, name: str) -> Setup:
    """The filter table without its `recent` lines, and with an address for each masked MAC."""
    table = re.search(r"^\*filter$.*?^COMMIT$", bench.public(name), re.M | re.S)
    assert table
    numbers = itertools.count(1)
    text = re.sub("XX:XX:XX:XX:XX:XX",
                  lambda _: "02:00:00:01:" + next(numbers).to_bytes(2, "big").hex(":"), table[0])
    rules = bench.write(name, "".join(f"{line}\n" for line in text.splitlines()
                                      if "-m recent" not in line))
    return Setup(rules, (bench.frames_for(rules), []), ports=("eth1.110", "eth1.96"))


@workload
def university_ipv4(bench: Bench) -> Setup:
    """The filter table of university.v4, on flows that get no answer. Needs --data."""
    return university(bench, "university.v4")


@workload
def university_ipv6(bench: Bench) -> Setup:
    """That of university.v6."""
    return university(bench, "university.v6")
