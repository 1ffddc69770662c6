"""Dynamic sets and `recent` lists."""
import pytest

from forged import PEER, source, tcp, udp
from harness import wait_for, write_pcap

BANS = """set banned dynamic timeout 10min size {size}
drop from @banned
drop proto tcp to any port 23 add-src @banned
forward
"""


@pytest.mark.parametrize("version", [4, 6])
def test_a_source_over_its_limit_is_banned_until_the_timeout(judge, version):
    rules = ("set banned dynamic timeout 10min\ndrop from @banned\n"
             "drop proto tcp state new over 5/min burst 2 per src add-src @banned\nforward\n")
    guest, other = source(version, 0), source(version, 1)
    frames = [*(tcp(guest, sport=port) for port in range(4)), udp(guest), udp(other)]
    expected = ["forward 4", "forward 4", "drop 3", "drop 2", "drop 2", "forward 4"]
    assert judge(rules, frames) == expected
    assert judge.offline(rules, frames + [udp(guest)] * 2, times=[100] * 6 + [699, 701]) == [
        *expected, "drop 2", "forward 4"]


def test_forged_sources_that_fill_a_set_free_no_ban(judge):
    early = [source(version, i) for version in (4, 6) for i in range(100)]
    forged = [tcp(source(4, 1000 + i), dport=23) for i in range(5000)]
    frames = [*(tcp(address, dport=23) for address in early), *forged, *map(udp, early),
              udp("10.0.0.9"), tcp("10.0.0.9", dport=23), udp("10.0.0.9")]
    assert judge(BANS.format(size=300), frames)[-203:] == ["drop 2"] * 200 + [
        "forward 4", "drop 3", "drop 2"]


def test_a_key_may_have_several_fields_but_one_kind_for_each_set(judge, weir, tmp_path):
    rules = ("set asked dynamic\nforward member dst,dport @asked\n"
             "drop add-src,sport @asked\n")
    frames = [udp("10.0.0.1", sport=7), udp("10.0.0.2", "10.0.0.1", dport=7),
              udp("10.0.0.2", "10.0.0.1", dport=8)]
    assert judge.offline(rules, frames) == ["drop 3", "forward 2", "drop 3"]
    (tmp_path / "mixed.rules").write_text(rules.replace("add-src,sport", "add-src"))
    assert "mixed.rules:3" in weir("classify", "--rules", tmp_path / "mixed.rules", "--pcap",
                                   write_pcap(tmp_path / "in.pcap", frames), status=1).stderr


def test_recent_counts_the_hits_within_its_time(judge):
    rules = ("continue proto tcp recent ssh set\ndrop proto tcp recent ssh check within 60 hits 3\n"
             "forward proto udp recent ssh remove\nforward proto tcp\n")
    knock, leave = tcp("10.0.0.1"), udp("10.0.0.1")
    cases = [(0, knock, "forward 4"), (50, knock, "forward 4"), (61, knock, "forward 4"),
             (62, knock, "drop 2"), (62, tcp("10.0.0.3"), "forward 4"), (63, leave, "forward 3"),
             (63, leave, "drop default"), (64, knock, "forward 4")]
    times, frames, expected = zip(*cases)
    assert judge.offline(rules, frames, times=[1000 + time for time in times]) == list(expected)


@pytest.fixture
def banning(wire, start, tmp_path):
    """The firewall, and a function that sends frames and says how many of them passed."""
    firewall = start(BANS.format(size=1000), wire.ports, namespace=wire.middle)

    def rule_packets():
        return [rule["packets"] for rule in firewall.ctl("rules") if rule["rule"]]

    def send(*frames):
        before = rule_packets()
        wire.left.run([*PEER, "send", write_pcap(tmp_path / "sent.pcap", frames)])
        wait_for(lambda: sum(rule_packets()) >= sum(before) + len(frames), "the packets")
        return rule_packets()[-1] - before[-1]

    for end in (wire.left, wire.right):
        end.run("sysctl -q net.ipv6.conf.eth0.disable_ipv6=1; ip address flush dev eth0")
    return firewall, send


def entries(firewall):
    return {row["entry"]: row["expires_seconds"] for row in firewall.ctl("set", "banned", "list")}


def test_ctl_lists_adds_and_deletes_entries(banning):
    firewall, send = banning
    send(tcp("10.1.0.1", dport=23), tcp("2001:db8::1", dport=23))
    warning, = firewall.ctl("set", "banned", "add", "10.2.0.5/24", "--ttl", 5000)["warnings"]
    assert "host bits" in warning
    firewall.ctl("set", "banned", "add", "10.3.0.1", "--ttl", 0.2)
    wait_for(lambda: "10.3.0.1" not in entries(firewall), "the entry to lapse")
    assert entries(firewall) == pytest.approx(
        {"10.1.0.1": 570, "2001:db8::1": 570, "10.2.0.0/24": 4970}, abs=30)
    assert send(udp("10.1.0.1"), udp("10.2.0.77"), udp("2001:db8::1"), udp("10.3.0.1")) == 1
    firewall.ctl("set", "banned", "test", "10.2.0.9")
    assert "from @banned" in firewall.ctl("explain", "udp 10.1.0.1:1 > 10.0.0.2:2",
                                          json_output=False).stdout
    assert "wider entry" in firewall.ctl("set", "banned", "delete", "10.2.0.77", status=1).stderr
    firewall.ctl("batch", status=1, input="set banned add 10.4.0.1\ndelete no-such-rule\n")
    firewall.ctl("set", "banned", "delete", "10.2.0.0/24", "2001:db8::1")
    assert list(entries(firewall)) == ["10.1.0.1"]
    assert send(udp("10.2.0.77"), udp("2001:db8::1")) == 2
    assert firewall.ctl("stats")["dynamic_sets"] == [
        {"name": "banned", "size": 1000, "entries": 1, "evicted": 0}]


def test_bans_outlast_reloads_a_new_size_and_added_rules(banning):
    firewall, send = banning
    send(tcp("10.1.0.1", dport=23))
    for size in (1000, 5000):
        firewall.reload("drop proto gre\n" + BANS.format(size=size))
        assert send(udp("10.1.0.1"), udp("10.1.0.2")) == 1
    firewall.ctl("add", "drop proto udp to any port 7 add-src @banned")
    send(udp("10.1.0.2", dport=7))
    assert sorted(entries(firewall)) == ["10.1.0.1", "10.1.0.2"]
    assert send(udp("10.1.0.2")) == 0


def test_the_starting_ruleset_converts_to_itself(weir, root, tmp_path):
    rules, copy = root / "conf/flood.rules", tmp_path / "copy.rules"
    assert "warning" not in weir("check", rules).stderr
    copy.write_text(weir("convert", rules).stdout)
    weir("diff", rules, copy)
    copy.write_text(copy.read_text().replace("2000/s", "3000/s"))
    weir("diff", rules, copy, status=1)
