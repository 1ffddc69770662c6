"""Block lists of a running firewall: replacing them, looking into them, and bad feeds."""
import pytest

from test_trials import Site
from traffic import Probe, udp

RULES = 'set bad file "feed"\ndrop from @bad\nforward\n'


def hosts(count, net=1):
    return [f"10.{net}.{i // 100}.{2 * (i % 100)}" for i in range(count)]


def write(path, entries):
    path.write_text("".join(f"{entry}\n" for entry in entries))
    return path


@pytest.fixture
def site(start, tmp_path):
    made = Site(start, tmp_path)
    made.rules.write_text(RULES)
    made.feed = write(tmp_path / "feed", hosts(3000))
    made.restart()
    return made


def entries(site):
    return site.ctl("set", "bad", "list")


def test_a_new_list_is_enforced_without_reading_the_policy(start, wire, tmp_path):
    firewall = start("set bad { 10.0.0.1 }\ndrop from @bad\nforward\n", wire.ports,
                     "--idle-sleep=100", namespace=wire.middle)
    probe, frames = Probe(wire), [udp(1, src=f"10.0.0.{host}") for host in (1, 3, 5)]
    firewall.ctl("set", "bad", "add", "10.0.0.5")
    firewall.rules.unlink()
    firewall.ctl("set", "bad", "replace", write(tmp_path / "new", ["10.0.0.3"]))
    assert probe(*frames) == [True, False, False]
    firewall.ctl("changes", "flush")
    assert probe(*frames) == [False, True, True]


def test_list_and_test_show_the_changes(site):
    site.ctl("batch", input="set bad delete 10.1.0.0\nset bad add 2001:db8::/32 11.0.0.1-11.0.0.5")
    expected = hosts(3000)[1:] + ["11.0.0.1-11.0.0.5", "2001:db8::/32"]
    assert entries(site) == expected
    assert site.ctl("set", "bad", "list", json_output=False).stdout.split() == expected
    for address in ("10.1.0.2", "11.0.0.3", "2001:db8::7"):
        assert site.ctl("set", "bad", "test", address) == {"member": True}
    for address in ("10.1.0.0", "10.1.0.1", "::1"):
        assert "not in" in site.ctl("set", "bad", "test", address, status=1,
                                    json_output=False).stdout
    for words in (["list"], ["test", "::1"], ["replace", site.feed]):
        assert "no set 'nosuch'" in site.ctl("set", "nosuch", *words, status=1).stderr


@pytest.mark.parametrize("words, warning", [
    (["set", "bad", "add", "192.0.2.77/2"], "host bits"),
    (["set", "bad", "add", "::ffff:192.0.2.10"], "IPv4"),
    (["add", "drop from 192.0.2.77/2"], "host bits")])
def test_changes_get_the_warnings_of_files(site, words, warning):
    assert warning in site.ctl(*words, json_output=False).stderr


def test_a_replaced_list_lasts_until_a_flush(site, tmp_path):
    other = write(tmp_path / "other", hosts(2000, net=2))
    site.ctl("set", "bad", "replace", other)
    other.unlink()
    assert "keeps the list" in "".join(site.ctl("reload")["warnings"])
    site.restart()
    assert entries(site) == hosts(2000, net=2) and site.status("differs_from_file")
    assert [change["op"] for change in site.ctl("changes")] == ["set-replace"]
    site.ctl("changes", "flush")
    assert entries(site) == hosts(3000)
    site.restart()
    assert entries(site) == hosts(3000)


def test_replacing_with_the_feed_itself_is_no_change(site):
    write(site.feed, hosts(2000, net=2))
    site.ctl("set", "bad", "replace", site.feed)
    assert entries(site) == hosts(2000, net=2)
    assert site.ctl("changes") == [] and not site.status("differs_from_file")
    site.feed.unlink()
    site.restart()
    assert entries(site) == hosts(2000, net=2)


@pytest.mark.parametrize("command", ["reload", "replace"])
def test_a_shrunken_feed_is_refused_unless_forced(site, command):
    words = ["reload"] if command == "reload" else ["set", "bad", "replace", site.feed]
    for count in (1499, 0):
        write(site.feed, hosts(count))
        assert f"from 3000 entries to {count}" in site.ctl(*words, status=1).stderr
    write(site.feed, ["<html>"])
    assert "feed:1:" in site.ctl(*words, "--force", status=1).stderr
    assert entries(site) == hosts(3000)
    write(site.feed, [])
    site.ctl(*words, "--force")
    assert entries(site) == []


def test_a_bad_feed_at_the_start_falls_back(site):
    for content in ([], hosts(10), ["<html>"] * 500, None):
        site.feed.unlink() if content is None else write(site.feed, content)
        site.restart()
        assert "last good copy" in site.firewall.log and entries(site) == hosts(3000)
        assert site.status("lists")[0]["stale"] and site.status("file_changed")
    write(site.feed, hosts(2000))
    site.restart()
    assert entries(site) == hosts(2000) and not site.status("lists")[0]["stale"]


def test_a_feed_whose_trial_was_not_confirmed_stays_out(site):
    write(site.feed, hosts(3000, net=2))
    site.ctl("set", "bad", "replace", site.feed, "--confirm=600")
    assert entries(site) == hosts(3000, net=2)
    for _ in range(2):
        site.restart()
        assert entries(site) == hosts(3000)


def test_a_dynamic_set_has_no_list_to_replace(site):
    site.rules.write_text("set bad dynamic\ndrop from @bad\n")
    site.ctl("reload")
    assert "is dynamic" in site.ctl("set", "bad", "replace", site.feed, status=1).stderr
