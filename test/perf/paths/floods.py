"""Floods from a million sources: against the SYN proxy, a limit for each source, and bans."""
import random
from collections.abc import Callable

from forwarders import Failure, Forwarder
from paths import FRAMES, SYN, Bench, Setup, Vary, tcp_frame, udp_frame, workload

COPIES = 125
SOURCES = FRAMES * COPIES
TARGET = "198.18.0.1"


def sources() -> list[str]:
    """Far enough apart that no two of their copies are the same."""
    chance = random.Random(1)
    return [f"{20 + pair // 128}.{pair % 128}.{200 + low // 256}.{low % 256}"
            for pair, low in zip(chance.choices(range(80 * 128), k=FRAMES),
                                 chance.sample(range(FRAMES), FRAMES))]


def flood(bench: Bench, rules: str, frames: list[bytes],
          check: Callable[[Forwarder], None]) -> Setup:
    return Setup(bench.write("flood.rules", rules), (frames, []), vary=Vary(COPIES), check=check)


def datagrams() -> list[bytes]:
    return [udp_frame(source, TARGET, (1024 + i, 53)) for i, source in enumerate(sources())]


def expect_sent(weir: Forwarder, share: float) -> None:
    last = weir.turns[-1]
    if abs(last.sent - share * last.received) > 0.005 * last.received:
        raise Failure(f"{last.sent} packets left for the {last.received} that came")


@workload
def syn_cookies(bench: Bench) -> Setup:
    """SYNs from a million sources, each answered with a cookie."""
    def check(weir: Forwarder) -> None:
        expect_sent(weir, 1)
        if weir.ctl("stats")["flows"]["active"]:
            raise Failure("the flood made flows")

    chance = random.Random(2)
    frames = [tcp_frame(source, TARGET, (1024 + i, 443), SYN, (chance.getrandbits(32), 0))
              for i, source in enumerate(sources())]
    return flood(bench, "forward state established\nsynproxy in lan proto tcp to any port 443\n",
                 frames, check)


@workload
def source_limit(bench: Bench) -> Setup:
    """A limit for each of a million sources, which all keep within it."""
    return flood(bench, "drop proto udp over 2000/s per src\nforward\n", datagrams(),
                 lambda weir: expect_sent(weir, 1))


@workload
def banned(bench: Bench) -> Setup:
    """Packets from a million sources in a dynamic set, which their first packets put there."""
    def check(weir: Forwarder) -> None:
        expect_sent(weir, 0)
        state, = weir.ctl("stats")["dynamic_sets"]
        if state["entries"] < 0.97 * SOURCES or state["evicted"]:
            raise Failure(f"the set does not hold every source: {state}")

    return flood(bench, f"set banned dynamic timeout 1hour size {SOURCES}\ndrop from @banned\n"
                 "drop proto udp add-src @banned\nforward\n", datagrams(), check)
