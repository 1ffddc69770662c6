"""Ways of writing rules whose cost must not grow with their number, each at two sizes."""
import random
from collections.abc import Callable

from paths import FRAMES, SYN, WORKLOADS, Bench, Setup, tcp_frame

# The rules, and the source, destination and port of a packet for each customer.
Shape = tuple[str, list[tuple[str, str, int]]]


def address(chance: random.Random) -> str:
    return ".".join(str(chance.randrange(1, 224)) for _ in range(4))


def sets(count: int, size: int) -> Shape:
    chance, lines, packets = random.Random(1), [], []
    for i in range(count):
        src, dst = ([address(chance) for _ in range(size)] for _ in range(2))
        port = chance.randrange(1, 1024)
        lines += [f"set s{i} {{ {' '.join(src)} }}", f"set d{i} {{ {' '.join(dst)} }}",
                  f"forward proto tcp from @s{i} to @d{i} port {port}"]
        packets += [(chance.choice(src), chance.choice(dst), port) for _ in range(3)]
    return "\n".join(lines), packets


def customers(count: int) -> list[tuple[str, str, int]]:
    chance = random.Random(1)
    return [(address(chance), address(chance), 443) for _ in range(count)]


def limits(count: int) -> Shape:
    packets = customers(count)
    return "continue limit 1/min log\n" + "\n".join(
        f"forward from {src} limit 1000000000/s" for src, _, _ in packets), packets


def returns(count: int) -> Shape:
    packets = customers(count)
    return "\n".join(["jump guard", "forward", "chain guard {",
                      *(f"return from {src}" for src, _, _ in packets),
                      *(f"drop to {dst}" for _, dst, _ in packets), "}"]), packets


SHAPES: dict[str, tuple[str, Callable[[int], Shape]]] = {
    "sets10": ("rules, each with two sets of 10 addresses", lambda count: sets(count, 10)),
    "sets100": ("rules, each with two sets of 100 addresses", lambda count: sets(count, 100)),
    "limits": ("customers with a limit, below a rule that logs", limits),
    "returns": ("returns above as many drops", returns),
}


def add(name: str, count: int) -> None:
    def make(bench: Bench) -> Setup:
        rules, packets = SHAPES[name][1](count)
        frames = [tcp_frame(src, dst, (4000, port), SYN)
                  for src, dst, port in random.Random(2).choices(packets, k=FRAMES)]
        return Setup(bench.write("shape.rules", rules + "\n"), (frames, []))

    make.__doc__ = f"{count:,} {SHAPES[name][0]}."
    WORKLOADS[f"shape-{name}-{count}"] = make


for shape in SHAPES:
    add(shape, 100)
    add(shape, 10000)
