"""The native language and ClassBench files, through explain and classify."""
import re
import subprocess

import pytest

WEB = "tcp 192.0.2.1:4000 > 198.51.100.7:443"


@pytest.fixture
def explain(weir, tmp_path):
    def run(rules, packet=WEB, *options, status=0):
        (tmp_path / "r").write_bytes(rules if isinstance(rules, bytes) else rules.encode())
        return weir("explain", "--rules", "r", packet, *options, cwd=tmp_path, status=status)
    return run


@pytest.fixture
def verdict(explain):
    return lambda *arguments: explain(*arguments).stdout.splitlines()[0]


@pytest.fixture
def classify(weir, tmp_path):
    def run(rules, headers, *options):
        (tmp_path / "r").write_text(rules)
        (tmp_path / "t").write_text("\n".join(headers))
        result = weir("classify", "--rules", "r", "--trace", "t", *options, cwd=tmp_path)
        return [int(line) for line in result.stdout.split()]
    return run


def test_the_manual_example_prints_what_the_manual_shows(weir, root, tmp_path):
    blocks = re.findall(r"```\n(.*?)```", (root / "docs/rules.md").read_text(), re.S)
    command, shown = next(b for b in blocks if b.startswith("$ ")).split("\n", 1)
    (tmp_path / "site.rules").write_text(blocks[0])
    (tmp_path / "drop.txt").write_text("203.0.113.0/24\n")
    packet = command.split("'")[1]
    assert weir("explain", "--rules", "site.rules", packet, cwd=tmp_path).stdout == shown


@pytest.mark.parametrize("match, hit, miss", [
    ("to 198.51.100.0/255.255.255.0", WEB, "tcp 192.0.2.1:1 > 198.51.101.7:1"),
    ("from 192.0.2.1-192.0.2.9", WEB, "tcp 192.0.2.10:1 > 1.1.1.1:1"),
    ("to { 1.1.1.1, 2001:db8::/32 } port https", "udp [::1]:1 > [2001:db8::5]:443", WEB),
    ("from any port ftp-data, 4000-4001", WEB, "tcp 1.1.1.1:21 > 1.1.1.1:4000"),
    ("to any port not 80", WEB, "gre 1.1.1.1 > 1.1.1.1"),
    ("to any port 0", "udp 1.1.1.1:0 > 1.1.1.1:0", "icmp 1.1.1.1 > 1.1.1.1"),
    ("to any port 0-65535", "gre 1.1.1.1 > 1.1.1.1", None),
    ("from not 192.0.0.0/8", "gre ::1 > ::2", WEB),
    ("ipv4 from not 10.0.0.0/8", WEB, "gre ::1 > ::2"),
    ("from ::ffff:0:0/96", "gre ::ffff:192.0.2.1 > ::2", WEB),
    ("proto not udp,gre", WEB, "47 1.1.1.1 > 1.1.1.1"),
    ("proto icmpv6 type echo-request", "icmpv6 ::1 > ::2 type 128", "icmpv6 ::1 > ::2 type 8"),
    ("proto icmp type 3/4", "icmp 1.1.1.1 > 1.1.1.1 type 3/4", "icmp 1.1.1.1 > 1.1.1.1 type 3/3"),
    ("flags syn/syn,ack", WEB + " flags syn,ece", WEB + " flags syn,ack"),
    ("flags not none/ack,rst", WEB + " flags rst", "udp 1.1.1.1:1 > 1.1.1.1:1 flags ack"),
    ("flags fin,syn", WEB + " flags fin,syn,ack", WEB),
    ("state established,related", WEB + " state related", WEB),
    ("in eth+", WEB + " in eth7", WEB + " in wan"),
    ("toward lan", WEB + " in wan out lan", WEB + " in lan out wan"),
    ("vlan 10-20", WEB + " vlan 20", WEB),
    ("mac 02:00:00:00:00:0A", WEB + " mac 0200.0000.000a", WEB),
    ("fragment", "udp 1.1.1.1 > 1.1.1.1 fragment", WEB),
    ('name "a # \\" b" log "x" limit 3/min burst 2 # note', WEB, None),
])
def test_match(verdict, match, hit, miss):
    assert verdict(f"forward {match}", hit) == "forward\tr:1"
    assert not miss or verdict(f"forward {match}", miss) == "drop\tdefault"


def test_actions_and_defaults(verdict):
    chains = "\nforward\nchain c {\nreturn proto tcp\nforward\n}\n"
    assert verdict("jump c" + chains) == "forward\tr:2"
    assert verdict("goto c" + chains) == "drop\tdefault"
    assert verdict("drop" + chains, "gre ::1 > ::2", "--chain=c") == "forward\tr:5"
    assert verdict("forward proto tcp out ids") == "forward out ids\tr:1"
    assert verdict("queue q\nclass q rate 2.5gbit") == "queue q\tr:1"
    assert verdict("default forward\ncontinue log") == "forward\tdefault"
    assert verdict("default forward", WEB, "--default=drop") == "drop\tdefault"


def test_strict_mode_is_explained(explain):
    rules = 'forward unsupported "luck"\ndrop proto udp unsupported x\nforward'
    refusal = explain(rules, status=1).stderr
    assert "r:1:1: unsupported: luck" in refusal and "r:2:1: unsupported: x" in refusal
    story = explain(rules, WEB, "--unsupported=strict").stdout
    assert story.startswith("forward\tr:3\n") and "taken not to match: luck" in story


def test_includes_and_set_files_are_relative_to_their_file(verdict, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/more").write_text('set bad file "list"\ndrop from @bad\n')
    (tmp_path / "sub/list").write_text(
        "; a list\n10.0.0.0/8 ; SBL1\n192.0.2.1#x\n\n11.0.0.1 - 11.0.0.9\nfc00::/7#shared\n")
    rules = 'jump c\nforward\nchain c {\ninclude "sub/more"\n}'
    for source in "10.1.1.1", "192.0.2.1", "11.0.0.9":
        assert verdict(rules, f"gre {source} > 1.1.1.1") == "drop\tsub/more:2"
    assert verdict(rules, "gre fc00::1 > ::1") == "drop\tsub/more:2"
    assert verdict(rules, "gre 11.0.0.10 > 1.1.1.1") == "forward\tr:2"


def test_ipset_save_output(verdict, explain, tmp_path):
    (tmp_path / "sets").write_text(
        "create a hash:ip family inet netmask 24\nadd a 192.0.2.0 timeout 5\n"
        "create b hash:net\nadd b 10.0.0.0/8 comment \"nomatch\"\n"
        "create c hash:ip,port\nadd c 1.1.1.1,tcp:80\n"
        "create d hash:net\nadd d 10.0.0.0/8 nomatch\n")
    rules = 'set {0} file "sets"\nforward from @{0}'.format
    assert verdict(rules("a")) == "forward\tr:2"
    assert verdict(rules("b")) == "drop\tdefault"
    assert "sets:5:10: a set of type hash:ip,port" in explain(rules("c"), status=1).stderr
    assert verdict(rules("d"), "gre 10.0.0.1 > 1.1.1.1") == "drop\tdefault"
    assert "is named 'e'" in explain(rules("e"), status=1).stderr


CLEAN = "# café\ndrop proto udp\n\nforward proto tcp to 198.51.100.0/24 port 443\n"


@pytest.mark.parametrize("saved", [
    CLEAN.replace("\n", "\r\n").encode("utf-8-sig"), CLEAN.replace("\n", "\r").encode(),
    CLEAN.encode("utf-16"), CLEAN.encode("utf-16-be"), CLEAN.encode("utf-32"),
    CLEAN.replace(" ", "\xa0").encode("latin-1"), CLEAN.replace(" ", "\xa0").encode(),
    CLEAN.replace(" ", "\t").upper().rstrip().encode(),
    (CLEAN.replace("# café", "me@fw:~$ cat r") + "me@fw:~$ \n").encode(),
    CLEAN.replace("# café", "[root@fw ~]# cat r").encode(),
], ids=range(10))
def test_files_as_people_save_them(verdict, saved):
    assert verdict(saved) == "forward\tr:4"


@pytest.mark.parametrize("rules, message", [
    ("", "r: the file is empty"),
    ("# only this\n", "r: the file is empty"),
    ("drop\n  froward", "r:2:3: unknown action 'froward'\n      froward\n      ^\n"
                        "hint: did you mean 'forward'?"),
    ("drop from 010.1.1.1", "r:1:11: '010.1.1.1' is ambiguous"),
    ("drop from 1.1.1.256", "r:1:17: '1.1.1.256' is not an address"),
    ("drop from 1.1.1.0/0.0.0.255", "wildcard mask"),
    ("drop from 1.1.1.0/33", "r:1:19: prefix length 33 is out of range"),
    ("drop from 1.1.1.9-1.1.1.1", "ends before it starts"),
    ("drop from 1.1.1.1 to ::1", "mixes IPv4 and IPv6"),
    ("drop to any port 65536", "port 65536 is out of range"),
    ("drop to any port 80,", "r:1:21: expected a port"),
    ("drop port 80", "'port' needs a 'from' or 'to'"),
    ("drop type 8", "needs exactly one ICMP protocol"),
    ("drop proto udp flags syn", "only TCP has flags"),
    ("drop limit 0/s", "is not a rate"),
    ('drop name "open', "closing quote is missing"),
    ("drop from @blockd\nset blocked { }", "r:1:12: set 'blockd' is not defined"),
    ("jump c", "chain 'c' is not defined"),
    ("queue q", "class 'q' is not defined"),
    ("class q rate 100mbps", "is not a rate"),
    ("default drop\ndefault forward", "defined twice"),
    ("drop\nchain c {\ndrop", "r:2:1: this chain is never closed"),
    ("drop\nset s { 1.1.1.1,", "this set is never closed"),
    ("drop\nchain a {\njump b\n}\nchain b {\ngoto a\n}", "r:6:1: chain loop"),
    ('include "r"', "include loop"),
    ('set s file "missing"', "r:1:1: missing: cannot read it: No such file"),
    ("drop \x1b[2J", "'\\x1b[2J'"),
    ("drop\n\0", "r:2:1: a NUL byte"),
    (b"\x1f\x8b\x08", "compressed"),
    ("@1.1.1.1/32 2.2.2.2/32 0 : 65535 9 : 8 0x06/0xFF", "r:1:34: the range ends before"),
    ("@1.1.1.1/32 2.2.2.2/32 0 : 65535 0 : 6", "expected a protocol"),
    ("R1.1.1.1/32 2.2.2.2/32 0 : 1 0 : 1 6/0xff", "expected the number of the port"),
])
def test_errors_name_the_place_and_the_cause(explain, rules, message):
    assert message in explain(rules, status=1).stderr


def nested(depth, calls, last=""):
    return "jump c1\n" + "".join(
        f"chain c{i} {{\n" + f"jump c{i + 1}\n" * calls + "}\n" for i in range(1, depth)
    ) + f"chain c{depth} {{\n{last}\n}}\n"


def test_limits(explain, verdict):
    ports = ",".join(map(str, range(1, 10000, 2)))
    assert verdict(nested(64, 1, "forward")).startswith("forward")
    assert "limit of 64" in explain(nested(65, 1), status=1).stderr
    assert "limit of 1 MiB" in explain("#" * (2**20 + 1), status=1).stderr
    product = f"drop from any port {ports} to any port {ports}"
    assert "limit of 16 million boxes" in explain(product, status=1).stderr
    assert "--max-memory" in explain(nested(40, 2, "drop"), WEB, "--max-memory=8M", status=1).stderr


def test_sets_do_not_multiply(classify):
    def addresses(first):
        return " ".join(f"{first}.0.{i // 100}.{i % 100 * 2}" for i in range(5000))

    rules = f"set a {{ {addresses(1)} }}\nset b {{ {addresses(2)} }}\n" + "".join(
        f"drop from @a to @b port {port}\n" for port in range(1, 101))
    headers = ["1.0.49.198 2.0.0.0 5 100 6", "1.0.49.197 2.0.0.0 5 100 6", "2.0.0.0 1.0.0.0 5 1 6"]
    assert classify(rules, headers, "--max-memory=32M") == [99, -1, -1]


def test_classbench_and_l3fwd(classify, verdict):
    rules = ("# comment\n"
             "@10.0.0.0/8\t0.0.0.0/0\t0 : 65535\t0 : 80\t0x00/0x00\t0x1000/0x1000\t\n"
             "@11.0.0.1/8 0.0.0.0/0 0:65535 0:65535 6/0xfe\n"
             "R2001:0db8:0:0:0:0:0:0/32 ::/0 0 : 65535 443 : 443 0x06/0xff 1\n")
    headers = ["10.0.0.1 1.1.1.1 0 0 47", "11.2.0.0 1.1.1.1 1 1 7", "11.2.0.0 1.1.1.1 1 1 8"]
    assert classify(rules, headers) == [0, 1, -1]
    assert classify(rules, ["2001:db8::1 ::1 1 443 6", "2001:db9::1 ::1 1 443 6"]) == [2, -1]
    assert verdict(rules, "gre 10.0.0.1 > 1.1.1.1") == "drop\tdefault"
    assert verdict(rules, "udp 10.0.0.1:1 > 1.1.1.1:80", "--match-action=forward") == "forward\tr:2"
    assert verdict(rules, "tcp [2001:db8::1]:1 > [::1]:443") == "forward out 1\tr:4"


@pytest.mark.parametrize("name", ["acl1_1k", "fw1_10k"])
def test_public_sets_give_the_independent_answers(weir, shared, name):
    unpacked = subprocess.run([shared / "tools/unpack", name], check=True, capture_output=True,
                              text=True, timeout=300)
    stem = f"{unpacked.stdout.split()[-1]}/{name}"
    with open(stem + ".trace") as trace:
        answers = [line.split()[5].replace("4294967295", "-1") for line in trace]
    found = weir("classify", "--rules", stem + ".rules", "--trace", stem + ".trace").stdout.split()
    assert found == answers


@pytest.mark.parametrize("rule, message", [
    ("pass proto tcp", "write 'forward'"),
    ("block", "write 'drop'"),
    ("forwrad", "did you mean 'forward'?"),
    ("drop from 192.0.2.5-", "an address is missing"),
])
def test_a_hint_leads_to_what_was_meant(explain, rule, message):
    assert message in explain(rule, status=1).stderr


@pytest.mark.parametrize("engine", ["oak", "gfilter:laef=4", "acl:oak=1"])
def test_a_bad_engine_is_bad_usage_before_any_file_is_read(weir, engine):
    assert "--engine" in weir("check", "missing", "--engine", engine, status=2).stderr


def test_in_any_matches_every_port_unless_it_is_quoted(verdict):
    assert verdict("drop in any\nforward", WEB + " in lan") == "drop\tr:1"
    assert verdict('drop in "any"\nforward', WEB + " in lan") == "forward\tr:2"


@pytest.mark.parametrize("rules", ["> drop proto tcp\nforward", "default forward\n> drop"])
def test_a_quoted_rule_is_not_skipped_as_a_prompt(explain, rules):
    assert "'>'" in explain(rules, status=1).stderr


@pytest.mark.parametrize("entry", ["192.0.2.1", "fd00::1"])
def test_an_entry_that_runs_into_a_prompt_is_not_lost(explain, tmp_path, entry):
    (tmp_path / "list").write_text(f"198.51.100.1\n{entry}root@edge:~# ")
    assert "list:2:" in explain('set a file "list"\ndrop from @a', status=1).stderr
