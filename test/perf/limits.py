#!/usr/bin/python3
"""What it costs to refuse input past each limit, and to build rulesets that are hard for engines.

Each case is one `weir classify`, under a cap on address space and CPU time. The run fails if a
refusal does not name its limit, or if ten times the rules cost over thirty times the CPU time.
"""
import argparse
import os
import random
import resource
import subprocess
import sys
import tempfile
from ipaddress import IPv4Address
from pathlib import Path

from workloads import WEIR, row, table

MEMORY_CAP = 4 << 30
CPU_SECONDS_CAP = 60
MOST_GROWTH = 30
PORTS = ",".join(map(str, range(1, 10000, 2)))


def chains(depth, calls, last):
    return "jump c1\n" + "".join(f"chain c{i} {{\n" + f"jump c{i + 1}\n" * calls + "}\n"
                                 for i in range(1, depth)) + f"chain c{depth} {{\n{last}\n}}\n"


def large_set():
    block = "".join(f"@.{low >> 7}.{low % 128 * 2}\n" for low in range(1 << 15))
    return "drop from @s\nset s {\n" + "".join(
        block.replace("@", f"{1 + high // 256}.{high % 256}") for high in range(977)) + "}\n"


# By name: the rule file, what the refusal must say, and options.
REFUSALS = {
    "line": (lambda: "#" * (2 ** 20 + 1), "limit of 1 MiB"),
    "chain-depth": (lambda: chains(65, 1, "drop"), "limit of 64"),
    "chain-loop": (lambda: chains(60, 2, "jump c1"), "chain loop"),
    "include-loop": (lambda: 'include "rules"\n', "include loop"),
    "boxes": (lambda: f"drop from any port {PORTS} to any port {PORTS}\n", "16 million"),
    "exponential-chains": (lambda: chains(60, 2, "drop proto tcp"), "16 million"),
    "exponential-empty-chains": (lambda: chains(60, 2, "continue"), "16 million"),
    "max-memory": (lambda: chains(60, 2, "drop proto tcp"), "--max-memory", "--max-memory=64M"),
    "set-entries": (large_set, "entries in sets"),
}


def span(chance, bits, around_middle=False):
    ends = sorted(chance.getrandbits(bits) for _ in range(2))
    if around_middle:
        ends = ends[0] // 2, ends[1] // 2 + 2 ** (bits - 1)
    return "-".join(str(IPv4Address(end) if bits == 32 else end) for end in ends)


def ranges(chance, around_middle=False):
    return " ".join(f"{side} {span(chance, 32, around_middle)} "
                    f"port {span(chance, 16, around_middle)}" for side in ("from", "to"))


HARD = {
    "overlapping": lambda chance: ranges(chance, around_middle=True),
    "grid": lambda chance: f"{chance.choice(['from', 'to'])} {IPv4Address(chance.getrandbits(32))}",
    "random-ranges": ranges,
}


def set_caps():
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS_CAP, CPU_SECONDS_CAP))


def classify(folder, rules, *options):
    """Returns the exit status, the errors, CPU seconds and peak MiB."""
    (folder / "rules").write_text(rules)
    (folder / "trace").write_text("1 2 3 4 6\n")
    command = [WEIR, "classify", "--rules", folder / "rules", "--trace", folder / "trace"]
    with subprocess.Popen([*command, *options], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE,
                          text=True, preexec_fn=set_caps) as process:
        errors = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    return (os.waitstatus_to_exitcode(status), errors, usage.ru_utime + usage.ru_stime,
            usage.ru_maxrss >> 10)


def refuse(folder, name):
    rules, cause, *options = REFUSALS[name]
    status, errors, seconds, mebibytes = classify(folder, rules(), *options)
    good = status == 1 and cause in errors
    row(name, f"{seconds:.2f}", mebibytes, "refused" if good else f"{status}: {errors[:200]}")
    return good


def build(folder, name, count):
    times = []
    for size in (count // 10, count):
        chance = random.Random(1)
        status, errors, seconds, mebibytes = classify(folder, "".join(
            f"{('drop', 'forward')[i % 2]} proto tcp {HARD[name](chance)}\n" for i in range(size)))
        row(f"{name}, {size} rules", f"{seconds:.2f}", mebibytes,
            f"{status}: {errors[:200]}" if status else "built")
        if status:
            return False
        times.append(seconds)
    return times[1] <= MOST_GROWTH * max(times[0], 0.1)


def main():
    parser = argparse.ArgumentParser(prog="./dev bench limits", description=__doc__)
    parser.add_argument("--only", choices=[*REFUSALS, *HARD], action="append")
    parser.add_argument("--rules", type=int, default=100000, help="of the larger hard rulesets")
    options = parser.parse_args()
    table("Limits", "case", "CPU seconds", "peak MiB", "result")
    with tempfile.TemporaryDirectory() as folder:
        failed = [name for name in options.only or [*REFUSALS, *HARD]
                  if not (build(Path(folder), name, options.rules) if name in HARD else
                          refuse(Path(folder), name))]
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
