"""weir bench, and ./dev bench on top of it. Rates are not judged here."""
import json
import lzma
import subprocess
import sys
from xml.etree import ElementTree

import pytest

RULES = """\
@10.0.0.0/8 0.0.0.0/0 0 : 65535 80 : 80 0x06/0xFF
@10.0.0.0/7 0.0.0.0/0 0 : 65535 0 : 65535 0x00/0x00
"""
HEADER = "10.0.0.1 1 5 80 6"


@pytest.fixture
def bench(weir, tmp_path):
    def run(*options, rules=RULES, trace=None, status=0):
        (tmp_path / "rules").write_text(rules)
        if trace is not None:
            (tmp_path / "trace").write_text(trace)
            options += ("--trace", tmp_path / "trace")
        return weir("bench", "--rules", tmp_path / "rules", "--runs=1", *options, status=status)

    return run


@pytest.mark.parametrize("family", [[], ["--ipv6"]], ids=["ipv4", "ipv6"])
def test_all_engines_are_measured_and_right(weir, bench, tmp_path, family):
    rules = weir("gen", "rules", "--count=60", *family).stdout
    trace = weir("gen", "trace", "--rules=/dev/stdin", "--count=2000", input=rules).stdout
    results = json.loads(bench("--engine=all", "--json", rules=rules, trace=trace).stdout)
    assert {"auto", "forest", "gfilter", "linear", "acl"} <= {row["engine"] for row in results}
    for row in results:
        assert (row["mismatches"], row["headers"], row["boxes"]) == (0, 2000, 60)
        assert min(row["mpps"], row["build_seconds"], row["table_bytes"]) > 0
        if row["engine"] == "acl":
            assert row["lines_avg"] is row["lines_max"] is None
        else:
            assert 1 <= row["lines_avg"] <= row["lines_max"]


def test_rules_with_context_are_measured_as_the_matcher_builds_them(bench):
    rules = "forward state established\nforward vlan 7 to 10.0.0.0/8\nforward proto udp\n"
    options = "--engine=linear,acl", "--traffic=rules,miss", "--isa=scalar", "--json"
    results = json.loads(bench(*options, rules=rules).stdout)
    assert [(row["traffic"], row["engine"], row["mismatches"]) for row in results] == [
        ("rules", "linear", 0), ("rules", "acl", 0), ("miss", "linear", 0), ("miss", "acl", 0)]
    assert results[0]["lines_max"] > 1


def test_every_lookup_that_a_packet_takes_is_measured(bench):
    def lines(rules):
        result, = json.loads(bench("--json", rules=rules, trace=HEADER).stdout)
        return result["lines_max"]

    deciding = "drop proto tcp to any port 80 flags syn/syn\n"
    noting = "continue from 10.0.0.0/8 log\ncontinue proto tcp from any port 5 log\n"
    assert lines(noting + deciding) > lines(deciding) > 0


def test_an_engine_that_cannot_build_says_why_and_the_others_run(bench):
    options = "--engine=acl,linear", "--max-memory=4M"
    failed, measured = json.loads(bench(*options, "--json", trace=HEADER).stdout)
    assert "memory limit" in failed["error"] and "mpps" not in failed and measured["mpps"] > 0
    assert "memory limit" in bench(*options, trace=HEADER).stdout
    late = bench("--engine=acl", "--build-timeout=0.000001", trace=HEADER, status=1)
    assert "--build-timeout" in late.stderr


@pytest.mark.parametrize("trace, mismatches", [
    (f"{HEADER} 0\n1 1 1 1 1 -1\n1 1 1 1 1 4294967295\n", 0),
    (f"{HEADER} -1\n1 1 1 1 1 0\n{HEADER} 0\n", 2),
    # ClassBench names the rule that a header came from, with or without a flags column.
    (f"{HEADER} 1\n", 0),
    (f"{HEADER} 4096 1\n", 0),
    (f"\ufeff# comment\r\n\r\n{HEADER} 0\r\n0x0a000001 1 5 81 0x06 1", 0),
])
def test_answers_in_a_trace_are_checked(bench, trace, mismatches):
    result = bench("--engine=linear", "--json", trace=trace, status=int(mismatches > 0))
    assert json.loads(result.stdout)[0]["mismatches"] == mismatches


@pytest.mark.parametrize("trace, message", [
    ("", "no headers"),
    ("1 2 3 4\n", "trace:1:8: too few columns"),
    (f"{HEADER}\n1 2 65536 4 6\n", "trace:2:5: expected a port"),
    ("4294967296 2 3 4 6\n", "trace:1:1: expected an IPv4 address"),
    ("::1 2 3 4 6\n", "trace:1:5: expected an IPv6 address"),
    ("1 2 3 4 -6\n", "trace:1:9: expected a protocol"),
    ("1 2 3 4 6\0 7\n", "NUL"),
    ("1" * 2000, "longer than 1024"),
    ("::1 ::2 3 4 6\n", "IPv6, and there are no rules"),
], ids=lambda value: value[:20])
def test_a_bad_trace_is_refused(bench, trace, message):
    assert message in bench(trace=trace, status=1).stderr


@pytest.mark.parametrize("option, message", [
    ("--engine=forest,oak", "unknown engine 'oak'"),
    ("--engine=acl:fast=1", "no settings"),
    ("--isa=mmx", "--isa"),
    ("--traffic=miss,miss", "twice"),
    ("--runs=0", "1 to 99"),
])
def test_bad_usage(bench, option, message):
    assert message in bench(option, status=2).stderr


def test_acl_forwards_and_reloads(start):
    firewall = start("forward proto udp\n", ["net_null0", "net_null1"], "--engine=acl")
    firewall.reload("forward proto tcp\nforward to 2001:db8::/32\n")
    status = firewall.ctl("status")
    assert (status["engine"], status["rules"]) == ("acl", 2)
    firewall.stop()


def test_dev_bench_measures_a_folder_and_renders_again(weir, root, tmp_path):
    def dev_bench(*options):
        return subprocess.run([sys.executable, "-B", root / "scripts/bench/main.py", *options],
                              check=True, stdout=subprocess.PIPE, text=True).stdout

    (tmp_path / "small.rules").write_text(RULES)
    (tmp_path / "small.trace").write_text(f"{HEADER} 0\n")
    rules = weir("gen", "rules", "--count=100").stdout
    (tmp_path / "packed.rules.xz").write_bytes(lzma.compress(rules.encode()))
    tables = dev_bench("--data", tmp_path, "--output", tmp_path / "first", "--runs=1",
                       "--isa=scalar", "--traffic=rules")
    saved = tmp_path / "first/results.json"
    small, packed = json.loads(saved.read_text())["runs"]
    assert [row["headers"] for row in small["results"] + packed["results"]] == [1, 1, *[200000] * 2]
    ratio = packed["results"][0]["mpps"] / packed["results"][1]["mpps"]
    assert f"| {ratio:.3g}× | {ratio:.3g}× `packed` |" in tables
    assert dev_bench("--render", saved, "--output", tmp_path / "second") == tables
    assert len(ElementTree.parse(tmp_path / "second/chart.svg").findall("{*}polyline")) == 2
