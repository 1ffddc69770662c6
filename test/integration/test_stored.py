"""What a release stored still opens. The files in stored/ were written by that release."""
import shutil
from pathlib import Path

import pytest

from test_rbrp import ENGINE, files
from traffic import IDLE_PORTS


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).with_name("stored") / "0.1.0", tmp_path / "stored"))


def test_a_state_directory(start, stored):
    for added in ([], ["new"]):
        firewall = start(stored / "state.rules", IDLE_PORTS, "--idle-sleep=1000", "--state-dir",
                         stored / "state")
        assert [rule["name"] for rule in firewall.ctl("rules")] == [
            *added, "bad", "gone", "web", "tls", "ping"]
        assert firewall.ctl("set", "bad", "list") == [
            "192.0.2.0/25", "203.0.113.5-203.0.113.9", "2001:db8::/32"]
        assert "no longer applies" not in firewall.log
        if not added:
            firewall.ctl("add", 'drop proto tcp name "new"')
        firewall.kill()


def test_a_partition_cache_is_used_as_it_is(weir, stored):
    (stored / "trace").write_text("10.1.1.1 1.1.1.1 9 80 6\n1.1.1.1 192.0.2.1 9 53 17\n"
                                  "1.1.1.1 1.1.1.1 9 80 6\n")
    before = files(stored / "cache")
    result = weir("classify", "--rules", stored / "cache.rules", "--trace", stored / "trace",
                  ENGINE, "--cache-dir", stored / "cache")
    assert (result.stdout.split(), result.stderr) == (["0", "1", "2"], "")
    assert files(stored / "cache") == before
