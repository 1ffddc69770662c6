"""Established TCP. A loop cannot hold a handshake, so each flow is picked up in mid-stream."""
import random

from forwarders import Failure, Forwarder
from paths import FRAMES, SYN, Bench, Setup, Vary, tcp_frame, workload

FLOWS = 7000
RULES = "default drop\nforward state established,related\ndrop state invalid\nforward in lan\n"


def conversations(ipv6: bool = False) -> tuple[list[bytes], list[bytes]]:
    """An ACK each way for each flow, from clients in 10.0.0.0/8 or fd00::/64. Both shuffled."""
    chance = random.Random(1)
    out, back = [], []
    for flow in range(FLOWS):
        x, y, z = (chance.randrange(1, 255) for _ in range(3))
        client, server = ((f"fd00::{x:x}:{y:x}{z:02x}", f"2001:db8:{z:x}::{x:x}") if ipv6
                          else (f"10.{x}.{y}.{z}", f"198.18.{z}.{x}"))
        sent, received = chance.getrandbits(32), chance.getrandbits(32)
        out.append(tcp_frame(client, server, (10000 + flow, 443), numbers=(sent, received)))
        back.append(tcp_frame(server, client, (443, 10000 + flow), numbers=(received, sent)))
    chance.shuffle(out)
    chance.shuffle(back)
    return out, back


def established(bench: Bench, ipv6: bool = False, vary: Vary | None = None) -> Setup:
    flows = FLOWS * (vary.copies if vary else 1)

    def check(weir: Forwarder) -> None:
        last = weir.turns[-1]
        if last.sent < 0.995 * last.received:
            raise Failure(f"only {last.sent} of {last.received} packets were forwarded")
        active = weir.ctl("stats")["flows"]["active"]
        if active < 0.995 * flows:
            raise Failure(f"there are {active} flows, and not {flows}")

    return Setup(bench.write("state.rules", RULES), conversations(ipv6), vary=vary, check=check,
                 options=["--max-flows=1100000"] * bool(vary))


@workload
def tcp(bench: Bench) -> Setup:
    """7,000 established flows, both directions, shuffled."""
    return established(bench)


@workload
def tcp_ipv6(bench: Bench) -> Setup:
    """The same in IPv6."""
    return established(bench, ipv6=True)


@workload
def tcp_million(bench: Bench) -> Setup:
    """1,001,000 flows: the frames of tcp, with a client address that changes in each lap."""
    return established(bench, vary=Vary(143))


def new_flows(bench: Bench, rules: str) -> Setup:
    """SYNs of 4,000,000 flows, so that a flow has been evicted before its SYN comes again."""
    chance = random.Random(1)
    frames = [tcp_frame(f"10.{chance.randrange(200)}.{flow >> 8}.{flow & 255}",
                        f"198.18.{flow >> 8}.{flow & 255}", (10000 + flow, 443), SYN)
              for flow in range(FRAMES)]

    def check(weir: Forwarder) -> None:
        stats = weir.ctl("stats")
        flows = stats["flows"]
        if flows["created"] < 0.99 * stats["rx"] or flows["evicted"] < flows["created"] / 2:
            raise Failure(f"{stats['rx']} packets left these figures: {flows}")

    return Setup(bench.write("state.rules", rules), (frames, []), vary=Vary(500), check=check)


@workload
def full_table(bench: Bench) -> Setup:
    """A new flow with each packet, into a table of a million that is always full."""
    return new_flows(bench, RULES)
