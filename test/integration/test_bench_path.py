"""./dev bench path. Rates are not judged here."""
import subprocess
import sys


def test_weir_and_testpmd_forward_the_same_looping_frames(root):
    table = subprocess.run(
        [sys.executable, "-B", root / "test/perf/path.py", "tcp", "fw1-10k", "--turns=1"],
        check=True, capture_output=True, text=True)
    name, testpmd, weir, share, sent = table.stdout.splitlines()[-1].strip("| ").split(" | ")
    assert (name, sent) == ("tcp", "100%")
    assert min(float(testpmd), float(weir), float(share.rstrip("%"))) > 0
    assert "fw1-10k is left out" in table.stderr
