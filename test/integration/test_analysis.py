"""check, diff and convert as commands. Their exactness is tested in test/unit/analysis."""
import json
import re

import pytest

RULES = """default drop
set unused { 192.0.2.1 }
set blocked { 198.51.100.0/24, 2001:db8::/32 }
class bulk rate 2500kbit priority 3
drop from @blocked log "bad \\"one\\""
drop proto tcp from 198.51.100.7
forward proto udp to any port 0-1023
queue bulk proto udp to any port not 0-1023
drop proto udp from 10.0.0.1/8
forward proto icmp limit 5/s
drop proto icmp name "over the limit"
jump office in lan from 10.1.0.0/16
forward out ids vlan 7 mac 02:00:00:00:00:01
chain office {
    return to 10.9.0.0/16
    forward to 10.9.1.0/24
    forward in wan
    forward from 10.1.2.0/24 proto tcp flags syn/syn,ack state new
}
chain spare {
    drop
}
"""


@pytest.fixture
def tool(weir, tmp_path):
    """Runs a command on files named a and b."""
    def run(command, *texts, options=(), status=0):
        for name, text in zip("ab", texts):
            (tmp_path / name).write_text(text + "\n")
        return weir(command, *"ab"[:len(texts)], *options, cwd=tmp_path, status=status)

    return run


def test_check_reports_each_kind_of_warning(tool):
    result = json.loads(tool("check", RULES, options=["--json"]).stdout)
    assert [(w["source"], w["kind"], sorted(w["hidden_by"])) for w in result["warnings"]] == [
        ("a:9", "input", []), ("a:6", "never-matches", ["a:5"]),
        ("a:9", "never-matches", ["a:7", "a:8"]), ("a:16", "never-matches", ["a:15"]),
        ("a:17", "never-matches", []), ("a:2", "unused-set", []), ("a:20", "unused-chain", [])]
    assert (result["format"], result["rules"]) == ("native", 14)
    assert result["boxes"] > 0 and result["table_bytes"] > 0

    text = tool("check", RULES)
    assert "a:6: warning: this rule can never match: it is hidden by a:5\n" in text.stderr
    assert re.fullmatch(r"a: 14 native rules, \d+ boxes, .* of memory .*, 7 warnings\n(set .*\n)+",
                        text.stdout)


def test_check_names_a_rule_in_another_chain(tool):
    result = tool("check", "jump first\nforward proto tcp\nchain first {\ndrop\n}")
    assert "a:2: warning: this rule can never match: it is hidden by a:4" in result.stderr


def test_check_fails_on_an_error(tool):
    result = tool("check", "forward proto tpc", options=["--json"], status=1)
    assert json.loads(result.stdout)["error"].startswith("a:1:15:")
    assert result.stderr.startswith("a:1:15:")


def test_diff_shows_just_the_changed_traffic(tool):
    assert tool("diff", "forward proto tcp to 10.0.0.0/8 port 80-90",
                "forward proto tcp to 10.0.0.0/8 port 80-100", status=1).stdout == (
        "drop -> forward: ipv4 proto tcp to 10.0.0.0/8 port 91-100\n"
        "  old      default\n"
        "  new      b:1: forward proto tcp to 10.0.0.0/8 port 80-100\n"
        "  example  tcp 192.0.2.1:4000 > 10.0.0.1:91\n")


@pytest.mark.parametrize("old, new", [
    ("forward proto tcp to any port 0-9\nforward proto tcp to any port 10-65535",
     "forward proto tcp"),
    ("set s { 10.0.0.0/9, 10.128.0.0/9 }\nforward from not @s",
     "default forward\ndrop from 10.0.0.0/8"),
    ("forward in eth+ log", "forward in eth0\nforward in eth+ in not eth0"),
    ("jump c limit 1/s\nchain c {\nforward\n}", "forward limit 60/min burst 5"),
])
def test_diff_ignores_form(tool, old, new):
    assert tool("diff", old, new).stdout == ""


@pytest.mark.parametrize("old, new, line", [
    ("forward limit 1/s", "forward limit 2/s", "while    limit 2/s burst 5 has room"),
    ("forward", "forward out ids", "forward -> forward out ids: ipv6"),
    ("forward", "drop fragment\nforward", "as the first fragment -> drop: ipv4 fragment"),
    ("forward in eth+", "forward in eth0", "forward -> drop: ipv4 in eth+"),
    ("drop proto udp from 10.0.0.1\nforward", "drop", "unless   decided by a:1"),
])
def test_diff_sees(tool, old, new, line):
    assert line + "\n" in tool("diff", old, new, status=1).stdout


def test_explain_confirms_each_example(tool, weir, tmp_path):
    changes = tool("diff", RULES, "default forward\nforward state invalid", status=1).stdout
    flipped = tool("diff", RULES, "default drop", status=1).stdout
    found = re.findall(r"^(\w+).*\n(?:  unless.*\n)*  old.*\n.*\n  example  (.*)",
                       changes + flipped, re.M)
    assert len(found) > 10
    for verdict, example in found:
        explanation = weir("explain", "--rules", "a", example, cwd=tmp_path).stdout
        assert explanation.split()[0] == verdict, example


def test_diff_finds_the_entry_that_a_block_list_lost(tool):
    entries = [f"10.0.{i // 100}.{i % 100 * 2}" for i in range(2000)]
    old, new = (f"default forward\nset s {{ {' '.join(kept)} }}\n"
                "drop proto tcp from @s\ndrop proto udp to not @s"
                for kept in (entries, entries[:-1]))
    assert re.findall(r"^\w.*", tool("diff", old, new, status=1).stdout, re.M) == [
        "drop -> forward: ipv4 proto tcp from 10.0.19.198",
        "forward -> drop: ipv4 proto udp to 10.0.19.198"]


def test_diff_status_and_cap(tool):
    assert "b:1:" in tool("diff", "drop", "dorp", status=2).stderr
    new = "\n".join(f"forward from 10.0.0.{i}" for i in range(5))
    result = tool("diff", "drop", new, options=["--max-regions=3"], status=1)
    assert result.stdout.count("example") == 3 and "more than 3 regions" in result.stderr


def test_convert_keeps_all_that_a_rule_says(tool):
    converted = tool("convert", RULES).stdout
    tool("diff", RULES, converted)
    for part in ('log "bad \\"one\\""', 'name "over the limit"', "#   spare",
                 "class bulk rate 2500kbit priority 3"):
        assert part in converted


def test_generated_rules_convert(weir, tool):
    source = weir("gen", "rules", "--count=3000").stdout
    options = ["--match-action=forward"]
    converted = tool("convert", source, options=options).stdout
    tool("diff", source, converted, options=options)
    tool("diff", source, converted, status=1)


def test_diff_misses_nothing_in_a_large_reordering(weir, tool, tmp_path):
    (tmp_path / "generated").write_text(weir("gen", "rules", "--kind=fw", "--count=3000").stdout)
    (tmp_path / "trace").write_text(
        weir("gen", "trace", "--rules", tmp_path / "generated", "--count=5000").stdout)
    drops = [line for line in weir("convert", tmp_path / "generated").stdout.splitlines()
             if line.startswith("drop")]
    old = [rule.replace("drop", "forward") if i % 40 == 0 else rule for i, rule in enumerate(drops)]
    new = old[2500::-1] + old[2501:]
    listed = set(re.findall(r"old +a:(\d+):.*\n +new +b:(\d+):",
                            tool("diff", "\n".join(old), "\n".join(new), status=1,
                                 options=["--max-regions=0"]).stdout))
    matches = [map(int, weir("classify", "--rules", name, "--trace", "trace",
                             cwd=tmp_path).stdout.split()) for name in "ab"]
    changed = {(str(i + 1), str(j + 1)) for i, j in zip(*matches) if old[i][0] != new[j][0]}
    assert changed and changed <= listed


def test_check_gets_through_many_equal_rules_and_many_returns(weir, tmp_path):
    """The limit on memory stands in for one on time: both once grew with the square."""
    (tmp_path / "same").write_text("drop from 10.0.0.1\n" * 40000)
    report = json.loads(weir("check", "--json", tmp_path / "same").stdout)
    assert [warning["hidden_by"] for warning in report["warnings"]] == [
        [f"{tmp_path}/same:1"]] * 39999

    hosts = [f"10.{i // 100}.{i % 100}.1" for i in range(5000)]
    (tmp_path / "returns").write_text("\n".join([
        "jump guard", "forward", "chain guard {", *(f"return from {host}" for host in hosts),
        *(f"drop to {host}" for host in hosts), "}\n"]))
    assert " 0 warnings" in weir("check", "--max-memory=128M", tmp_path / "returns").stdout
