"""Run-time changes: their effect on real packets, their expiry, and the state file."""
import json
import random
import resource
import threading

import pytest

from harness import wait_for
from traffic import IDLE_PORTS, Connection, Probe, udp

RULES = """set bad { 10.9.0.0/24 }
drop from @bad name "bad"
forward proto udp to any port 1-9 name "low"
"""


@pytest.fixture
def idle(start, tmp_path):
    """idle() starts a firewall without traffic, always on the same state directory."""
    return lambda rules=RULES: start(rules, IDLE_PORTS, "--idle-sleep=1000",
                                     "--state-dir", tmp_path / "state")


@pytest.fixture
def wired(start, wire, tmp_path):
    return lambda: start(RULES, wire.ports, "--idle-sleep=100", "--state-dir", tmp_path / "state",
                         namespace=wire.middle)


def names(firewall):
    return [rule["name"] for rule in Connection(firewall).ask("rules")]


def test_a_change_is_enforced_when_the_command_returns(wired, wire):
    firewall, probe = wired(), Probe(wire)
    frames = udp(1), udp(2), udp(20), udp(2, src="10.9.0.1")
    for words, verdicts in (
        (["status"], [True, True, False, False]),
        (["add", 'drop proto udp to any port 1 name "one"'], [False, True, False, False]),
        (["add", "--last", "forward proto udp"], [False, True, True, False]),
        (["set", "bad", "delete", "10.9.0.0/25"], [False, True, True, True]),
        (["delete", "one"], [True, True, True, True]),
        (["set", "bad", "add", "::1", "10.0.0.1"], [False, False, False, True]),
        (["reload"], [False, False, False, True]),
        (["delete", "bad"], [True, True, True, True]),
        (["changes", "flush"], [True, True, False, False]),
    ):
        firewall.ctl(*words)
        assert probe(*frames) == verdicts, words
    assert firewall.ctl("status")["generation"] == 9


def test_an_expired_entry_leaves_what_lay_under_it(wired, wire):
    firewall, probe = wired(), Probe(wire)
    firewall.ctl("batch", input="set bad add 10.9.1.7\nset bad delete 10.9.0.2\n"
                                "set bad add 10.9.0.0/16 --ttl 1\nadd --ttl=1 drop proto udp\n")
    firewall.ctl("reload")
    wait_for(lambda: len(firewall.ctl("changes")) == 2)
    sources = "10.9.0.1", "10.9.0.2", "10.9.1.7", "10.9.1.8"
    assert probe(*(udp(1, src=source) for source in sources)) == [False, True, False, True]


def test_random_changes_agree_with_a_model(wired, wire):
    """Enough of them that folds, reloads and restarts all happen with changes in flight."""
    firewall, probe, draw = wired(), Probe(wire), random.Random(8)
    control, reloader = Connection(firewall), None
    added, blocked = [], set(range(256))
    for step in range(1500):
        port, host = draw.randrange(1, 20), draw.randrange(1024)
        roll = draw.random()
        if roll < 0.3:
            rule = f"r{step}", port, draw.random() < 0.5
            anchor = draw.randrange(len(added)) if added and draw.random() < 0.5 else None
            text = f"{'forward' if rule[2] else 'drop'} proto udp to any port {port}"
            control.change({"op": "add", "name": rule[0], "rule": text,
                            **({} if anchor is None else {"after": added[anchor][0]})})
            added.insert(0 if anchor is None else anchor + 1, rule)
        elif roll < 0.6 and added:
            control.change({"op": "delete", "name": added.pop(draw.randrange(len(added)))[0]})
        else:
            hosts = range(host, min(1024, host + draw.choice((1, 1, 1, 9))))
            text = "-".join(f"10.9.{end // 256}.{end % 256}" for end in (hosts[0], hosts[-1]))
            op = draw.choice(("set-add", "set-delete"))
            control.change({"op": op, "set": "bad", "addresses": [text]})
            (blocked.update if op == "set-add" else blocked.difference_update)(hosts)
        if step % 400 == 100:
            reloader = Connection(firewall)
            reloader.socket.sendall(b'{"command": "reload"}\n')
        if step % 700 == 699:
            firewall.kill()
            firewall = wired()
            control = Connection(firewall)
        cases = [(port, host), (draw.randrange(1, 20), draw.randrange(1024))]
        assert probe(*(udp(p, src=f"10.9.{h // 256}.{h % 256}") for p, h in cases)) == [
            next((rule[2] for rule in added if rule[1] == p), h not in blocked and p < 10)
            for p, h in cases], step
    assert names(firewall) == [rule[0] for rule in added] + ["bad", "low"]


def test_a_fold_keeps_counters_and_ignores_the_file(wired, wire):
    firewall, probe = wired(), Probe(wire)
    name, = firewall.ctl("add", "forward proto udp to any port 20")["added"]
    assert probe(udp(20), udp(1)) == [True, True]
    firewall.write_rules("half an edit")
    firewall.ctl("batch", input="".join(f"add drop proto tcp to any port {port}\n"
                                        for port in range(300)))
    wait_for(lambda: firewall.ctl("status")["overlay"] == 0)
    assert probe(udp(20), udp(1)) == [True, True]
    rules = {rule["name"]: rule for rule in firewall.ctl("rules")}
    assert (rules[name]["packets"], rules[name]["source"], rules["low"]["packets"]) == (
        2, "runtime:1", 2)
    assert firewall.ctl("status")["generation"] == 3


def test_positions_and_transactions(idle):
    firewall = idle()
    firewall.ctl("batch", input="""# one transaction
        add --after bad drop proto tcp name "b"
        add 'drop proto tcp name "a 1"' --before=b
        add --last drop proto tcp name "z"
        delete "low"
    """)
    assert names(firewall) == ["bad", "a 1", "b", "z"]
    for bad, message in (("delete nosuch", "nosuch"), ("add drop proto tpc", "tpc"),
                         ('add drop name "b"', "b"), ("add --before nosuch drop", "nosuch"),
                         ("set nosuch add ::1", "nosuch"), ("set bad add 10.0.0.256", "256"),
                         ("add drop in nosuch", "nosuch"), ("remove z", "stdin:2: expected add")):
        assert message in firewall.ctl("batch", input=f"delete z\n{bad}", status=1).stderr
    assert names(firewall) == ["bad", "a 1", "b", "z"]
    assert firewall.ctl("status")["generation"] == 2
    firewall.kill()
    assert names(idle()) == ["bad", "a 1", "b", "z"]


def test_a_change_that_lost_its_place_waits_for_it(idle):
    firewall = idle()
    firewall.ctl("add", "--before=low", 'drop proto tcp name "mine"')
    firewall.write_rules('drop proto udp name "other"\n')
    assert "low" in "".join(firewall.ctl("reload")["warnings"])
    assert names(firewall) == ["other"]
    firewall.reload(RULES)
    assert names(firewall) == ["bad", "mine", "low"]


def test_a_rule_copied_into_the_file_outlives_its_ttl(idle):
    firewall = idle()
    firewall.ctl("batch", input='add --ttl 1 drop name "a"\nadd drop name "b"')
    firewall.reload('drop name "a"\ndrop name "b"\n')
    wait_for(lambda: len(firewall.ctl("changes")) == 1)
    assert names(firewall) == ["a", "b"]
    firewall.ctl("delete", "b")
    assert names(firewall) == ["a"]
    firewall.kill()
    assert names(idle(firewall.rules)) == ["a"]


def test_ttl_runs_on_across_a_restart(idle):
    firewall = idle()
    firewall.ctl("batch", input='add --ttl 600 drop name "long"\nadd --ttl 0.2 drop name "short"')
    firewall.kill()
    firewall = idle()
    wait_for(lambda: names(firewall) == ["long", "bad", "low"])
    change, = firewall.ctl("changes")
    assert change["name"] == "long" and 0 < change["ttl"] < 600


def test_kill_during_writes_loses_nothing_acknowledged(idle):
    acknowledged = []
    for delay in (0.02, 0.05, 0.09):
        firewall = idle()
        control = Connection(firewall)
        assert set(acknowledged) <= set(names(firewall))
        threading.Timer(delay, firewall.process.kill).start()
        with pytest.raises((OSError, json.JSONDecodeError)):
            while True:
                acknowledged += control.change({"op": "add", "rule": "drop proto tcp"})["added"]
        firewall.kill()
    assert set(acknowledged) <= set(names(idle()))


def test_a_change_that_cannot_be_saved_is_refused(idle, tmp_path):
    firewall = idle()
    firewall.ctl("add", 'drop name "saved"')
    size = (tmp_path / "state" / "changes.jsonl").stat().st_size
    resource.prlimit(firewall.process.pid, resource.RLIMIT_FSIZE, (size + 20, -1))
    assert "cannot save" in firewall.ctl("add", 'drop name "lost"', status=1).stderr
    assert names(firewall) == ["saved", "bad", "low"]
    resource.prlimit(firewall.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
    firewall.ctl("add", 'drop name "later"')
    firewall.kill()
    assert names(idle()) == ["later", "saved", "bad", "low"]


def test_state_files_torn_damaged_newer_and_in_use(weir, idle, tmp_path):
    state = tmp_path / "state" / "changes.jsonl"
    head = '{"version":1,"changes":[{"op":"delete","name":"bad"}]}\n'
    state.parent.mkdir()
    state.write_text(head + '{"changes":[{"op":"del')
    firewall = idle()
    assert names(firewall) == ["low"]

    def refusal():
        return weir("run", "--rules", firewall.rules, "--port", IDLE_PORTS[0], "--socket",
                    tmp_path / "weir.sock", "--state-dir", state.parent, status=1).stderr

    assert "another Weir" in refusal()
    firewall.stop()
    for text, message in ((head.replace("1", "2"), ":1: this Weir reads version 1, not 2"),
                          (head[:30], ":1: "), ("", ":1: "), (head + "junk\n", ":2: ")):
        state.write_text(text)
        assert f"changes.jsonl{message}" in refusal()


def test_changes_that_cancel_out_leave_the_state_file(idle, tmp_path):
    firewall = idle()
    firewall.ctl("batch", input="".join(
        f'add drop name "r{i}"\ndelete r{i}\nset bad add ::{i}\nset bad delete ::{i}\n'
        for i in range(50)))
    firewall.ctl("reload")
    assert json.loads((tmp_path / "state" / "changes.jsonl").read_text()) == {
        "version": 1, "changes": []}


def test_sets_changed_in_turn_keep_the_order_of_their_changes(idle):
    firewall = idle("set a { 10.0.0.0/26 }\nset b { ::1 }\ndrop from @a,@b\n")
    draw = random.Random(2)
    model, lines = {"a": set(range(64)), "b": set()}, []
    for _ in range(2000):
        name, adds, low = draw.choice("ab"), draw.random() < 0.5, draw.randrange(250)
        high = low + draw.randrange(6)
        lines.append(f"set {name} {'add' if adds else 'delete'} 10.0.0.{low}-10.0.0.{high}\n")
        (model[name].update if adds else model[name].difference_update)(range(low, high + 1))
    firewall.ctl("batch", input="".join(lines))
    for _ in range(2):
        control = Connection(firewall)
        for name, hosts in model.items():
            assert hosts == {host for host in range(256) if control.ask(
                "test-set", set=name, address=f"10.0.0.{host}")["member"]}
        firewall.kill()
        firewall = idle(firewall.rules)
