"""nftables files: commands, includes, what is refused, and the limits."""
import ipaddress
import re

import pytest

from nft_gateway import Probe
from harness import write_pcap
from netfilter import TCP

FORWARD = "type filter hook forward priority 0; policy drop;"


def in_forward(rules, objects=""):
    return f"table inet t {{\n{objects}\nchain f {{\n{FORWARD}\n{rules}\n}}\n}}\n"


def probe(dport, dst="10.0.0.2", src="10.0.0.1"):
    return Probe(ipaddress.ip_address(src), ipaddress.ip_address(dst), TCP, 4000, dport)


@pytest.fixture
def save(tmp_path):
    def write(text, name="main.nft"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def passes(weir, save, tmp_path):
    """Returns those of the packets, or of the destination ports, that are forwarded."""
    def run(text, packets, *options):
        frames = [(probe(p) if isinstance(p, int) else p).tagged(0) for p in packets]
        lines = weir("classify", "--rules", save(text), "--in", "lan", "--out", "wan", "--pcap",
                     write_pcap(tmp_path / "in.pcap", frames), *options).stdout.splitlines()
        assert len(lines) == len(packets)
        return [packet for packet, line in zip(packets, lines) if line.startswith("forward")]

    return run


def test_commands_run_in_order(passes):
    assert passes(f"""
        add table ip old
        add chain ip old f {{ {FORWARD} }}
        flush ruleset ip
        table inet gone {{ chain f {{ {FORWARD} }}; }}
        delete table inet gone
        table inet asleep {{ flags dormant; chain f {{ {FORWARD} }}; }}
        create table t
        add chain t f {{ {FORWARD} }}
        add rule t f tcp dport 1 accept
        flush chain t f
        add set t s {{ type inet_service; }}
        add element t s {{ 2, 3, 4 }}
        delete element t s {{ 3, 4 }}
        add element t s {{ 4 }}
        add rule ip t f tcp dport @s accept
        add rule t f tcp dport 5-8 drop; t f tcp dport 5-9 accept
        insert rule t f tcp dport 5 accept
        insert rule t f index 2 tcp dport 6 accept
        add rule t f index 3 tcp dport 7 accept
        """, range(1, 11)) == [2, 4, 5, 6, 9]


def test_variables_have_the_value_of_their_place(passes):
    assert passes(f"""
        define low = 1
        define both = {{ $low,
                        2, }}   # two lines
        define none = {{ }}
        define bits = 8 | 16
        redefine low = 3
        table inet t {{
            chain inner {{ define low = 4; tcp dport $low accept; }}
            chain f {{
                {FORWARD}
                tcp dport {{ $both, $none }} \\
                    accept
                jump inner
                tcp dport {{ $low, 010 }} accept
                tcp dport > 20 tcp dport & $bits == $bits accept
            }}
        }}""", [1, 2, 3, 4, 5, 8, 10, 23, 24]) == [1, 2, 3, 4, 8, 24]


def test_includes_are_read_in_order(weir, passes, save):
    save("tcp dport $port accept\ntcp dport 2 accept", "parts/20.nft")
    save("tcp dport 2 drop", "parts/10.nft")
    save("accept", "parts/.hidden.nft")
    save("define port = 1", "names")
    text = 'include "names"\n' + in_forward('include "parts/*.nft"\ninclude "empty/*"')
    assert passes(text, [1, 2, 3]) == [1]
    assert 'no file matches "empty/*"' in weir("check", save(text)).stderr


def test_what_only_linux_runs_never_stops_a_load(passes):
    strange = 'meta hour "01:00" ip saddr host.example osf name $nothing jump nowhere'
    assert passes(in_forward(
        f"iif lo {strange}\niifname vmap {{ lo : jump local }}\ntcp dport 1 accept\n"
        f"meta skuid root {strange}\ndrop\n{strange}",
        f"""set odd {{ type cgroupsv2; elements = {{ "a/b" }} }}
        flowtable fast {{ hook ingress priority 0; devices = {{ eth0 }}; }}
        chain local {{ {strange}; }}
        chain i {{ type filter hook input priority $what; jump local; include "absent"
                   comment "over
                   two lines"; }}"""), [1, 2]) == [1]


def test_every_unsupported_line_is_listed(weir, passes, save):
    lines = {'meta hour "01:00"-"02:00" accept': "meta hour", "tcp dport 2 queue num 1": "queue",
             "ip daddr { host.example } accept": "the host name 'host.example'",
             "tcp dport 3 ct bytes > 9 drop": "ct bytes"}
    text = in_forward("\n".join([*lines] * 8) + "\ntcp dport 1-3 accept")
    found = re.findall(r":(\d+):\d+: unsupported: (.*)", weir("check", save(text), status=1).stderr)
    assert found == [(str(i), name) for i, name in enumerate([*lines.values()] * 8, 5)]
    assert passes(text, [1, 2, 3, 4], "--unsupported=strict") == [1]


@pytest.mark.parametrize("text, message", [
    (in_forward("tcp dport 70000 accept"), ":5:11: .*70000"),
    (in_forward("ip saddr $lan accept"), r":5:11: \$lan is not defined"),
    (in_forward("ip saddr ::1 accept"), ":5:10: '::1' is not an IPv4 address"),
    (in_forward("ct state estalbished accept"), "did you mean 'established'"),
    (in_forward("tcp dport 1, 2 accept"), ":5:12: a list needs braces"),
    (in_forward("ip saddr . tcp dport { 10.0.0.1 } drop"), "expected '.' and the element's next"),
    (in_forward("jump away"), ":5:6: there is no chain 'away'"),
    (in_forward("accept drop"), ":5:8: expected the end of the rule"),
    (in_forward("masquerade"), "belongs in a chain of type nat"),
    (in_forward('include "absent"'), 'there is no file "absent"'),
    (in_forward("jump a", "chain a { jump a; }"), "chain loop"),
    (in_forward("accept")[:-2], ":1:14: this '{' is never closed"),
    (in_forward("", "chain i { accept"), ":3:1: this stands inside chain 'i'"),
    (in_forward("drop").replace("type", "tpye"), "a hook needs its type"),
    ("table t { chain f { \x1b[1mtype filter hook forward priority 0; }; }", "needs its type"),
    ("table inet t { chain f { policy drop; }; }", "a policy, but no hook"),
    ("add rule inet t f drop", "there is no table inet t"),
    ('flush ruleset\ninclude "main.nft"', "includes nest deeper than the limit of 16"),
    ("define a0 = { 1 }\n"
     + "".join(f"define a{i + 1} = {{ {f'$a{i}, ' * 9} }}\n" for i in range(40))
     + in_forward("tcp dport $a40 drop"), "variables nest deeper than the limit of 31"),
    (in_forward("tcp dport " + "{" * 5000 + "}" * 5000), "lists nest deeper"),
    (in_forward("tcp dport " + "(" * 5000), "nests deeper"),
    (in_forward("jump { " * 100 + "drop" + " }" * 100), "chains nest deeper"),
    ("define a = { %s }\n" % ", ".join(map(str, range(6000)))
     + in_forward("tcp sport . tcp dport { $a . $a } drop"), "over the limit of 32000000 entries"),
], ids=lambda value: value[-30:])
def test_mistakes_name_their_place(weir, save, text, message):
    assert re.search(message, weir("check", save(text), status=1).stderr)


def test_the_end_of_an_address_behind_any_prefix(passes):
    packets = [probe(port, dst, "2001:db8::9") for port in (1, 2)
               for dst in ("2001:db8:1::1:2:3:4", "2001:db8:2:0:1:2:3:4", "2001:db8::1:2:3:5")]
    mask = "ip6 daddr & ::ffff:ffff:ffff:ffff"
    assert passes(in_forward(f"tcp dport 1 {mask} == ::1:2:3:4 accept\n"
                             f"tcp dport 2 {mask} != ::1:2:3:4 accept"),
                  packets) == [packets[0], packets[1], packets[5]]


def test_long_sets_and_maps_cost_their_size_once(weir, passes, save):
    pairs = [f"10.{i >> 8}.{i & 255}.2 . {i % 7 + 1}" for i in range(20000)]
    verdicts = ", ".join(f"{pair} : accept" for pair in pairs)
    text = in_forward(
        "".join(f"ip saddr 10.0.0.{i} ip daddr . tcp dport @s accept\n"
                f"ip saddr 10.0.1.{i} ip daddr . tcp dport vmap @m\n" for i in range(20)),
        f"set s {{ type ipv4_addr . inet_service; elements = {{ {', '.join(pairs)} }} }}\n"
        f"map m {{ type ipv4_addr . inet_service : verdict; elements = {{ {verdicts} }} }}")
    packets = [probe(port, "10.1.3.2", src) for port in (1, 2) for src in ("10.0.0.7", "10.0.1.7")]
    assert passes(text, packets) == packets[:2]
    assert weir("convert", save(text)).stdout.count("10.1.3.2") == 2


def test_a_line_of_elements_may_be_long(passes):
    hosts = ", ".join(str(ipaddress.ip_address("10.0.0.1") + 2 * i) for i in range(100000))
    packets = [probe(1, "10.3.0.1"), probe(1, "10.3.0.2")]
    assert passes(in_forward("ip daddr @s accept",
                             f"set s {{ type ipv4_addr; elements = {{ {hosts} }} }}"),
                  packets) == packets[:1]
