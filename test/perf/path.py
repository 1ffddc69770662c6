#!/usr/bin/python3
"""The whole path: one worker of `weir run` beside dpdk-testpmd's io forwarding.

Frames loop from memory through net_pcap. The forwarders take short turns on one CPU, and a rate is
the packets received for each second of the worker's CPU time. A share is the median of the turns'
ratios. "Sent" is the packets sent for each one received. Packets lie on hugepages if 1 GiB of
them is free.
"""
# need: dpdk dpdk-dev
import argparse
import importlib
import os
import statistics
import sys
import tempfile
from contextlib import ExitStack
from fnmatch import fnmatch
from pathlib import Path

import forwarders
import paths
from workloads import WEIR, row, table


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {name:<22}{make.__doc__}" for name, make in paths.WORKLOADS.items())
    parser = argparse.ArgumentParser(prog="./dev bench path", description=__doc__,
                                     epilog=f"workloads:\n{listing}",
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("names", nargs="*", metavar="WORKLOAD", help="names or patterns (default: all)")
    add("--data", type=Path, action="append", default=[], metavar="FOLDER",
        help="where to look for public rulesets, at any depth; may be repeated")
    add("--beside", type=Path, action="append", default=[], metavar="WEIR",
        help="another weir program, to take turns too; may be repeated")
    add("--turns", type=int, default=9, help="default: %(default)s")
    add("--seconds", type=float, default=0.1, help="of each turn (default: %(default)s)")
    add("--profile", type=Path, metavar="FILE",
        help="afterwards, let perf record two seconds of Weir's worker there")
    options = parser.parse_args()
    for pattern in options.names:
        if not any(fnmatch(name, pattern) for name in paths.WORKLOADS):
            parser.error(f"no workload is called '{pattern}'")
    if options.turns < 1 or options.seconds <= 0:
        parser.error("--turns and --seconds must be positive")
    return options


def cells(turns: list[forwarders.Turn], peer: list[forwarders.Turn]) -> list[str]:
    share = statistics.median(own.mpps / other.mpps for own, other in zip(turns, peer))
    return [f"{statistics.median(turn.mpps for turn in turns):.2f}", f"{share:.1%}"]


def measure(setup: paths.Setup, folder: Path, options: argparse.Namespace) -> list[str]:
    with ExitStack() as stack:
        peer = stack.enter_context(forwarders.testpmd(setup, folder / "testpmd"))
        weir = stack.enter_context(forwarders.weir(WEIR, setup, folder / "weir"))
        others: list[forwarders.Forwarder | None] = []
        for index, program in enumerate(options.beside):
            try:
                others.append(stack.enter_context(
                    forwarders.weir(program, setup, folder / f"beside{index}")))
            except forwarders.Failure as failure:
                print(f"{program}: {failure}", file=sys.stderr)
                others.append(None)
        for _ in range(options.turns):
            for forwarder in filter(None, (peer, weir, *others)):
                forwarder.take_turn(options.seconds)
        with weir.running():
            setup.check(weir)
            if options.profile:
                weir.profile(options.profile)
    sent = sum(turn.sent for turn in weir.turns) / sum(turn.received for turn in weir.turns)
    return [cells(peer.turns, peer.turns)[0], *cells(weir.turns, peer.turns), f"{sent:.0%}",
            *(cell for other in others
              for cell in (cells(other.turns, peer.turns) if other else ("–", "–")))]


def main() -> int:
    for module in sorted(Path(paths.__file__).parent.glob("[a-z]*.py")):
        importlib.import_module(f"paths.{module.stem}")
    options = parse_arguments()
    os.sched_setaffinity(0, forwarders.CPUS[:1])
    table(f"One worker on {'huge' if forwarders.HUGE else 'small'} pages, Mpps",
          "workload", "testpmd", "Weir", "÷ testpmd", "sent",
          *["beside", "÷ testpmd"] * len(options.beside))
    status = 0
    for name, make in paths.WORKLOADS.items():
        if not any(fnmatch(name, pattern) for pattern in options.names or "*"):
            continue
        with tempfile.TemporaryDirectory() as scratch, ExitStack() as cleanup:
            try:
                setup = make(paths.Bench(Path(scratch), options.data, cleanup))
                row(name, *measure(setup, Path(scratch), options))
            except paths.Unavailable as reason:
                print(f"{name} is left out: {reason}", file=sys.stderr)
            except forwarders.Failure as failure:
                print(f"{name} failed: {failure}", file=sys.stderr)
                status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
