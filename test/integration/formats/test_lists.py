"""Set files: block lists as they are published, and the output of `ipset save`."""
import ipaddress
import json
import random

import pytest


def rules(tmp_path, text, column=""):
    (tmp_path / "list").write_text(text)
    return f'set s file "list" {column}\nforward from @s\n'


@pytest.mark.parametrize("text, column, entries", [
    ("# address, count\n192.0.2.1\t7\n192.0.2.9\t3\n", "", "192.0.2.1,192.0.2.9"),
    ("192.0.2.1 # was 10.0.0.1\n192.0.2.5 - 192.0.2.9 spam\n", "", "192.0.2.1,192.0.2.5-192.0.2.9"),
    ('"seen","ip","why"\n"2026-01-01 00:00:00","192.0.2.1","a, ""b"""\n,,\n', "", "192.0.2.1"),
    ("Bad hosts\nip;count\n192.0.2.1;4\nfd00::1;2\n", "", "192.0.2.1,fd00::1"),
    ("ip\n192.0.2.1\n", "", "192.0.2.1"),
    ("174 | A, Inc. |  192.0.2.1 | 2026-01-01 10:07:10\n", "", "192.0.2.1"),
    ("192.0.2.1:8080\n", "", "192.0.2.1"),
    ("Some Net, #2:192.0.2.3-192.0.2.9\n", "", "192.0.2.3-192.0.2.9"),
    ("Start\tEnd\tName\n192.0.2.3\t192.0.2.9\tA B\n", "", "192.0.2.3-192.0.2.9"),
    ("192.0.2.0\t192.0.2.255\t24\t788\n", "", "192.0.2.0/24"),
    ("network,mask\n192.0.2.0,255.255.255.0\n", "", "192.0.2.0/24"),
    ("src,dst\n192.0.2.1,10.0.0.1\n", "column dst", "10.0.0.1"),
    ("# a,b\n192.0.2.1,192.0.2.6\n", "column a-b", "192.0.2.1-192.0.2.6"),
    ("192.0.2.0 24\n", "column 1/2", "192.0.2.0/24"),
    ("192.0.2.0 24\n", "column 1", "192.0.2.0"),
    ("ExitNode 0A\nPublished 2026-01-01 00:00:00\nExitAddress 192.0.2.1 2026-01-01 00:00:00\n", "",
     "192.0.2.1"),
    ('{"cidr":"192.0.2.0/24","id":"a"}\n{"type":"metadata","records":1}\n', "", "192.0.2.0/24"),
    ('{\n "v4": [{"net": "192.0.2.0/24"}],\n "v6": ["fd00::/8"]\n}\n', "", "192.0.2.0/24,fd00::/8"),
    ('[{"start": "10.0.0.1", "end": "10.0.0.5"}]', "", "10.0.0.1-10.0.0.5"),
    ('{"src": {"ip": "10.0.0.1"}, "dst": {"ip": "10.0.0.2"}}', "column src.ip", "10.0.0.1"),
    ("create s hash:ip bitmask 255.255.255.0\nadd s 192.0.2.0\n", "", "192.0.2.0/24"),
    ("create s hash:ip bitmask 255.255.254.255\nadd s 10.0.0.1\n", "", "10.0.0.1,10.0.1.1"),
    ("create s hash:ip family inet6 bitmask ffff:ffff::\nadd s 2001:db8::\n", "", "2001:db8::/32"),
    ("create a hash:ip\nadd a 10.0.0.1\ncreate b hash:net\nadd b 11.0.0.0/8\n"
     "create c hash:ip\nadd c 12.0.0.1\ncreate s list:set\nadd s a\nadd s b\n", "",
     "10.0.0.1,11.0.0.0/8"),
])
def test_forms(equals, tmp_path, text, column, entries):
    equals(rules(tmp_path, text, column), f"forward from {entries}")


@pytest.mark.parametrize("text, message", [
    ("src,dst\n192.0.2.1,10.0.0.1\n", "two columns could be the address: 'src' and 'dst'"),
    ("192.0.2.1\n192.0.2.2 192.0.2.7\n", "list:2:1: two columns could be the address: 1 and 2"),
    ("192.0.2.0 24\n10.0.0.0 8\n", "a count or a prefix length"),
    ('{"src": "10.0.0.1", "dst": "10.0.0.2"}', "two members could be the address"),
    ('{"ip": "10.0.0.1"}\n{"ip": "gone"}\n', "list:2:1: 'gone' is not an address"),
    ('[\n"10.0.0.1",\n', "this is not JSON"),
    ("192.0.2.300\n192.0.2.1\n", "list:1:9:"),
    ("example.org\n192.0.2.1\n", "list:1:1: 'example.org' is not an address"),
    ("<html>\nNot found\n", "list:1:1:"),
    ("192.0.2.0 /24\n", "list:1:"),
    ("192.0.2.1 -\n", "list:1:"),
    ("ip,n\n192.0.2.1,1\n,2\n", "list:3:"),
    ("create s hash:ip newmask 8\n", "unknown option 'newmask'"),
    ("create s hash:ip\nadd s 10.0.0.1 except\n", "unknown option 'except'"),
])
def test_what_is_not_plain_is_refused(refuses, tmp_path, text, message):
    assert message in refuses(rules(tmp_path, text))


@pytest.mark.parametrize("seed", range(5))
def test_the_longest_prefix_decides_an_exception(equals, tmp_path, seed):
    chance, base = random.Random(seed), ipaddress.ip_address("10.0.0.0")
    entries = {ipaddress.ip_network((base + chance.randrange(64), chance.randrange(26, 33)), False):
               chance.random() < 0.5 for _ in range(25)} | {ipaddress.ip_network(base): False}
    text = "".join(f"add s {net}{' nomatch' * out}\n" for net, out in entries.items())
    held = [str(host) for host in (base + i for i in range(64))
            if not max(((net.prefixlen, out) for net, out in entries.items() if host in net),
                       default=(0, True))[1]]
    equals(rules(tmp_path, "create s hash:net\n" + text), "forward from " + ",".join(held))


def test_a_header_alone_is_an_empty_list(equals, tmp_path):
    assert "no entries" in equals(rules(tmp_path, '"seen","ip"\n'), "default drop")


def test_check_gives_each_sets_size_and_warns_of_mapped_addresses(weir, tmp_path):
    (tmp_path / "r").write_text(
        rules(tmp_path, "10.0.0.0/24\n10.0.1.0\n11.0.0.1\n::ffff:192.0.2.10\n::ffff:0:0/96\n"))
    result = weir("check", tmp_path / "r")
    assert "set s: 258 IPv4 addresses in 2 ranges, 1 IPv6 range\n" in result.stdout
    assert result.stderr.count("matches no IPv4 packet") == 1 and "list:4:" in result.stderr
    assert json.loads(weir("check", "--json", tmp_path / "r").stdout)["sets"] == [
        {"name": "s", "ipv4_addresses": 258, "ipv4_ranges": 2, "ipv6_ranges": 1}]
