"""What frames get from `weir classify` and from a worker, which must agree."""
import struct
from collections import Counter

from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

ETHER = Ether(src="02:00:00:00:00:02", dst="02:00:00:00:00:01")
HOSTS = {4: ("10.0.0.1", "10.0.0.2", "10.0.0.3"), 6: ("fd00::1", "fd00::2", "fd00::3")}


def ip(version, /, src=0, dst=1, **fields):
    return (IP if version == 4 else IPv6)(src=HOSTS[version][src], dst=HOSTS[version][dst],
                                          **fields)


def write_capture(path, frames, times=None, link=1, snap=262144):
    with open(path, "wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, snap, link))
        for frame, time in zip(map(bytes, frames), times or [0] * len(frames)):
            file.write(struct.pack("<IIII", int(time), round(time % 1 * 1e6), len(frame[:snap]),
                                   len(frame)) + frame[:snap])
    return path


class Judge:
    """A verdict is the action and the line number or reason: "forward 2", "drop malformed"."""

    def __init__(self, weir, replay, folder):
        self._weir, self.replay, self._folder = weir, replay, folder

    def file(self, rules, capture, *options):
        path = self._folder / "judged.rules"
        path.write_text(rules)
        lines = self._weir("classify", "--rules", path, "--pcap", capture, *options).stdout
        return lines.replace(f"{path}:", "").replace("\t", " ").splitlines()

    def offline(self, rules, frames, **capture):
        return self.file(rules, write_capture(self._folder / "judged.pcap", frames, **capture))

    def __call__(self, rules, frames, in_order=True):
        """Also replays the frames through a worker, and checks its output and its counters."""
        frames = list(map(bytes, frames))
        verdicts = self.offline(rules, frames)
        sent, counters = self.replay(rules, frames)
        passing = [frame for frame, verdict in zip(frames, verdicts, strict=True)
                   if not verdict.startswith("drop")]
        assert sent == passing if in_order else sorted(sent) == sorted(passing)
        causes = (verdict.split()[1] for verdict in verdicts if verdict.startswith("drop"))
        assert +Counter(counters["drops"]) == Counter(
            "rule" if cause.isdigit() else cause for cause in causes)
        return verdicts

    def expect(self, rules, cases, **options):
        """`cases` are pairs of a frame and its verdict."""
        verdicts = self(rules, [frame for frame, _ in cases], **options)
        assert list(enumerate(verdicts)) == list(enumerate(verdict for _, verdict in cases))
