"""Routed mode, in a network namespace. The TAPs and Linux's routes are there before Weir starts."""
import random
import time

import router
from forwarders import PATIENCE, Failure, Forwarder
from paths import (DST, FRAMES, SRC, SYN, Bench, Setup, Unavailable, Vary, tcp_frame, udp_frame,
                   workload)
from workloads import WEIR, output

FLOWS = 7000
ROUTES = 1000000
OTHER_MAC = "02:00:00:00:00:99"


def in_box(bench: Bench, routes: int = 0) -> router.Box:
    if not router.can_make_box():
        raise Unavailable("a network namespace needs root")
    box = bench.cleanup.enter_context(router.box())
    box.configure()
    box.ip(router.table(4, routes))
    return box


def remote(chance: random.Random) -> str:
    return ".".join(map(str, (chance.choice(router.FIRST_BYTES), *chance.randbytes(3))))


def client(chance: random.Random) -> str:
    return "10." + ".".join(map(str, chance.randbytes(3)))


def check_forwarded(weir: Forwarder) -> None:
    sent = sum(turn.sent for turn in weir.turns)
    received = sum(turn.received for turn in weir.turns)
    if sent < 0.99 * received:
        drops = {reason: count for reason, count in weir.ctl("stats")["drops"].items() if count}
        raise Failure(f"only {sent} of {received} packets were forwarded: {drops}")


def scattered(count: int = FRAMES) -> list[bytes]:
    chance = random.Random(1)
    return [udp_frame(client(chance), remote(chance), (1024, 53)) for _ in range(count)]


@workload
def routed(bench: Bench) -> Setup:
    """A million routes and no rules, to a million random addresses. Needs root, as do the next."""
    def check(weir: Forwarder) -> None:
        check_forwarded(weir)
        if weir.ctl("status")["routing"]["ipv4_prefixes"] < ROUTES:
            raise Failure("it lacks routes")

    return Setup(bench.write("none.rules", "default forward\n"), (scattered(), []), ["--route"],
                 vary=Vary(128, (DST, SRC)), prefix=in_box(bench, ROUTES).prefix, check=check)


def classbench_rules() -> str:
    return output(WEIR, "gen", "rules", "--kind=fw", "--count=10000")


def gateway_rules(bench: Bench) -> str:
    """A flow's first packet meets 10,000 firewall rules, which all forward."""
    native = output(WEIR, "convert", "--match-action=forward", "--default=drop",
                    bench.write("fw.rules", classbench_rules()))
    return ("masquerade out wan\nforward state established,related\ndrop state invalid\n"
            f"drop in wan\n{native}forward\n")


def conversations(flags: int | None = None) -> tuple[list[bytes], list[bytes]]:
    """A segment each way for each flow. No two clients use one port, so each keeps its own."""
    chance = random.Random(1)
    out, back = [], []
    for port in range(10000, 10000 + FLOWS):
        server, numbers = remote(chance), (chance.getrandbits(32), chance.getrandbits(32))
        out.append(tcp_frame(client(chance), server, (port, 443), *filter(None, [flags]),
                             numbers=numbers))
        back.append(tcp_frame(server, router.PUBLIC, (443, port), numbers=numbers[::-1]))
    chance.shuffle(out)
    chance.shuffle(back)
    return out, back


def established(bench: Bench, copies: int) -> Setup:
    """An answer that came first would open a flow to the box, so wan is deaf at the start."""
    box = in_box(bench)

    def started(weir: Forwarder) -> None:
        deadline = time.monotonic() + PATIENCE
        while weir.is_weir and weir.ctl("stats")["ports"][0]["rx"] < 2 * FLOWS * copies:
            if time.monotonic() > deadline:
                raise Failure("it opens no flows")
        box.set_wan_mac(router.BOX_MAC if weir.is_weir else OTHER_MAC)

    def check(weir: Forwarder) -> None:
        check_forwarded(weir)
        if weir.ctl("stats")["flows"]["active"] < 0.995 * FLOWS * copies:
            raise Failure("it lacks flows")

    return Setup(bench.write("nat.rules", gateway_rules(bench)), conversations(),
                 ["--route", *["--max-flows=1100000"] * (copies > 1)], prefix=box.prefix,
                 vary=Vary(copies, (DST, SRC)) if copies > 1 else None, started=started,
                 check=check)


@workload
def masquerade(bench: Bench) -> Setup:
    """Routed, tracked and masqueraded: 7,000 TCP flows, both directions, 10,000 rules."""
    return established(bench, 1)


@workload
def masquerade_million(bench: Bench) -> Setup:
    """The same with 1,001,000 flows, whose server changes in each lap."""
    return established(bench, 143)


@workload
def masquerade_new(bench: Bench) -> Setup:
    """The same rules, and SYNs of 3.5 million flows into a table that has room for a million."""
    def check(weir: Forwarder) -> None:
        check_forwarded(weir)
        stats = weir.ctl("stats")
        if stats["flows"]["created"] < 0.9 * stats["rx"]:
            raise Failure(f"{stats['rx']} packets opened only {stats['flows']['created']} flows")

    return Setup(bench.write("nat.rules", gateway_rules(bench)), (conversations(SYN)[0], []),
                 ["--route"], prefix=in_box(bench).prefix, vary=Vary(500, (SRC, DST)),
                 check=check)
