"""Trials, and what a restart makes of them and of changes that no longer fit."""
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_for
from traffic import IDLE_PORTS, Connection

GOOD = 'set bad { 192.0.2.1 }\ndrop from @bad name "bad"\nforward name "good"\n'
LOCKOUT = 'set bad { 192.0.2.1 }\ndrop name "lockout"\n'


class Site:
    """A rule file and a state directory, which outlast the firewall."""

    def __init__(self, start, folder):
        self._start, self.firewall = start, None
        self.rules, self.state = folder / "site.rules", folder / "state"

    def restart(self, *options):
        if self.firewall:
            self.firewall.kill()
        self.firewall = self._start(self.rules, IDLE_PORTS, "--idle-sleep=1000", "--state-dir",
                                    self.state, *options)
        self.ctl = self.firewall.ctl

    def names(self):
        return [rule["name"] for rule in Connection(self.firewall).ask("rules")]

    def status(self, member):
        return Connection(self.firewall).ask("status")[member]


@pytest.fixture
def site(start, tmp_path):
    made = Site(start, tmp_path)
    made.rules.write_text(GOOD)
    return made


@pytest.mark.parametrize("rolled_back", [False, True])
def test_a_restart_comes_up_on_the_last_confirmed_rules(site, rolled_back):
    site.restart()
    assert not site.status("differs_from_file")
    site.rules.write_text(LOCKOUT)
    site.ctl("reload", "--confirm=600")
    assert site.names() == ["lockout"] and site.status("on_trial")
    if rolled_back:
        assert site.ctl("rollback")["confirm_seconds"] is None
        assert site.names() == ["bad", "good"] and site.status("file_changed")
    for _ in range(2):
        site.restart()
        assert site.names() == ["bad", "good"] and site.status("file_changed")
        assert "not confirmed" in site.firewall.log
    if rolled_back:
        assert "not confirmed" in "".join(site.ctl("reload")["warnings"])
    else:
        site.rules.write_text(LOCKOUT + "# edited since\n")
    site.restart()
    assert site.names() == ["lockout"] and not site.status("differs_from_file")
    assert len(list(site.state.glob("copy-*"))) == 1


def test_a_confirmed_reload_stays_and_an_edit_shows(site):
    site.restart()
    site.rules.write_text(LOCKOUT)
    wait_for(lambda: site.status("file_changed"))
    site.ctl("reload", "--confirm=600")
    site.ctl("confirm")
    site.restart()
    assert site.names() == ["lockout"] and not site.status("file_changed")
    site.ctl("add", "drop")
    assert site.status("differs_from_file") and not site.status("file_changed")


@pytest.mark.parametrize("end", ["confirm", "rollback", "timeout", "restart"])
def test_changes_on_trial(site, end):
    site.restart()
    site.ctl("add", 'drop proto udp name "before"', "--ttl=600")
    assert site.ctl("delete", "before", "--confirm=600")["confirm_seconds"]
    site.ctl("add", 'drop proto tcp name "meanwhile"')
    site.ctl("batch", "--confirm=600", input='add drop name "tried"\nset bad add ::1\n')
    assert site.names() == ["tried", "meanwhile", "bad", "good"]
    assert "trial" in site.ctl("changes", "flush", status=1).stderr
    if end == "timeout":
        site.ctl("delete", "good", "--confirm=0.01")
        site.firewall.wait_for_log("rolled back")
    elif end != "restart":
        site.ctl(end)
    kept = end == "confirm"
    for restart in [end == "restart", True]:
        if restart:
            site.restart()
        assert site.names() == (["tried", "meanwhile"] if kept else ["meanwhile", "before"]) + [
            "bad", "good"]
        assert ("::1" in site.ctl("set", "bad", "list")) == kept
        assert any(change["ttl"] for change in site.ctl("changes")) != kept
    assert "no reload is waiting" in site.ctl("rollback", status=1).stderr


def test_a_saved_jump_that_now_forms_a_loop_is_skipped(site):
    chains = 'chain a {\ndrop proto udp name "in-a"\n}\nchain b {\n%s\n}\njump a name "top"\n'
    site.rules.write_text(chains % 'drop proto tcp name "in-b"')
    site.restart()
    site.ctl("batch", input='add drop name "x"\nadd --before in-a jump b name "j"\n'
                            'add drop name "y"')
    site.rules.write_text(chains % 'jump a name "in-b"')
    site.restart()
    assert set(site.names()) == {"x", "y", "in-a", "in-b", "top"}
    assert "skipped the saved change to j: " in site.firewall.log
    assert "chain loop" in site.firewall.log and site.status("skipped_changes") == 1
    assert [change["name"] for change in site.ctl("changes") if change["skipped"]] == ["j"]
    site.ctl("reload")


def save_changes(site, changes):
    site.state.mkdir()
    (site.state / "changes.jsonl").write_text(json.dumps({"version": 1, "changes": changes}) + "\n")


def test_saved_changes_past_the_memory_limit_stay_in_force(site):
    save_changes(site, [{"op": "add", "name": f"r{i}",
                         "rule": f"drop proto tcp from 10.{i % 251}.{i // 251}.0 to any port {i}"}
                        for i in range(20000)])
    site.restart("--max-memory=1M")
    assert site.status("rules") == 20002 and "past --max-memory" in site.firewall.log


def test_a_warning_about_a_change_has_one_line(site):
    save_changes(site, [{"op": "add", "name": "x", "rule": "drop in nosuch"}])
    site.restart()
    assert "no longer applies" in site.firewall.log and "\\x0a" not in site.firewall.log


def test_damaged_copies_never_stop_a_start(site):
    site.restart()
    site.rules.write_text(LOCKOUT)
    site.ctl("reload", "--confirm=600")
    for pattern, warning in (("copy-*", "damaged"), ("files.json", "files.json")):
        for path in site.state.glob(pattern):
            path.write_text("junk")
        site.restart()
        assert site.names() == ["lockout"] and warning in site.firewall.log


@pytest.mark.concurrent
def test_updates_of_every_kind_at_once(site):
    """Whatever passes whatever, what was acknowledged stays, and expiries and trials all go."""
    site.rules.write_text(GOOD + "chain c {\ndrop proto icmp\n}\n")
    site.restart()
    kept = []

    def change(label, rule):
        control = Connection(site.firewall)
        for i in range(25):
            kept.extend(control.change(
                {"op": "add", "rule": rule, "name": f"{label}{i}", "last": True},
                {"op": "add", "rule": rule, "name": f"brief-{label}{i}", "ttl": 0.002 * (i + 1)},
                {"op": "set-add", "set": "bad", "addresses": [f"10.0.0.{i}"], "ttl": 0.01},
            )["added"][:1])

    def rebuild():
        control = Connection(site.firewall)
        for i in range(25):
            control.ask("reload")
            control.ask("change", changes=[{"op": "add", "rule": "drop"}], confirm=0.001 * (i + 1))
            control.ask("changes")

    with ThreadPoolExecutor() as pool:
        for job in [pool.submit(change, "narrow", "drop proto tcp"),
                    pool.submit(change, "wide", "jump c"), pool.submit(rebuild)]:
            job.result()
    wait_for(lambda: sorted(filter(None, site.names())) == sorted([*kept, "bad", "good"]) and
             site.ctl("set", "bad", "list") == ["192.0.2.1"], "expiries and the rollback")
    order = site.names()
    site.firewall.stop()
    site.restart()
    assert site.names() == order and site.ctl("set", "bad", "list") == ["192.0.2.1"]


def test_a_restart_holds_back_what_nftables_includes(site, tmp_path):
    (parts := tmp_path / "parts").mkdir()
    (parts / "a.nft").write_text("tcp dport 80 accept\n")
    site.rules.write_text("table inet t {\nchain c {\ntype filter hook forward priority 0\n"
                          'policy drop\ninclude "parts/*.nft"\n}\n}\n')
    site.restart()
    (parts / "a.nft").write_text("tcp dport 81 accept\n")
    (parts / "b.nft").write_text("tcp dport 82 accept\n")
    site.ctl("reload", "--confirm=600")
    assert site.status("rules") == 2
    site.restart()
    assert [rule["rule"] for rule in site.ctl("rules")] == ["tcp dport 80 accept"]
    assert site.status("file_changed")
