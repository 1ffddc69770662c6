"""Sets that hold more than addresses, in the native language and under `weir ctl set`."""
import errno
import sys

from harness import wait_for

RULES = """table inet t {
    set ports { type inet_service; flags interval; elements = { 10-12 } }
    set pairs { type ifname . ipv4_addr . inet_service; elements = { lan . 10.0.0.2 . 14 } }
    chain f {
        type filter hook forward priority 0;
        iifname wan accept
        tcp dport @ports accept
        iifname . ip daddr . tcp dport @pairs accept
        meta l4proto tcp reject with icmpx admin-prohibited
    }
}"""
# The far host refuses a connection that gets through, and Weir answers the others.
KNOCK = f"""import socket
print(*(port for port in range(10, 16)
        if socket.socket().connect_ex(("10.0.0.2", port)) == {errno.ECONNREFUSED}))"""


def test_elements_come_and_go(start, wire):
    def open_ports():
        return list(map(int, wire.left.run([sys.executable, "-c", KNOCK]).stdout.split()))

    firewall = start(RULES, wire.ports, namespace=wire.middle)
    assert open_ports() == [10, 11, 12, 14]
    firewall.ctl("set", "ports", "delete", "11")
    firewall.ctl("set", "pairs", "add", "la+ . 10.0.0.0/24 . 15", "wan,10.0.0.2,13")
    firewall.ctl("set", "pairs", "delete", "lan . 10.0.0.2 . 14")
    assert open_ports() == [10, 12, 15]
    firewall.reload(RULES)
    assert sorted(item["entry"] for item in firewall.ctl("set", "ports", "list")) == ["10", "12"]
    firewall.ctl("set", "pairs", "test", "wan . 10.0.0.2 . 13")
    assert "has 3 values" in firewall.ctl("set", "pairs", "add", "lan", status=1).stderr
    firewall.ctl("set", "pairs", "add", "--ttl", "0.2", "lan . 10.0.0.2 . 13")
    wait_for(lambda: len(firewall.ctl("set", "pairs", "list")) == 2, "the element to expire")
    assert open_ports() == [10, 12, 15]


def test_native_sets_are_explained_and_compared(weir, tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    old.write_text("set s of dst,proto,dport { 10.0.0.0/24 . tcp . 80-90, ::1 . udp . domain }\n"
                   "forward listed dst,proto,dport @s\n")
    for packet, verdict in (("tcp 1.1.1.1:1 > 10.0.0.7:85", "forward"),
                            ("udp 1.1.1.1:1 > 10.0.0.7:85", "drop"),
                            ("udp [::2]:1 > [::1]:53", "forward")):
        assert weir("explain", "--rules", old, packet).stdout.startswith(verdict)
    assert "set s: 2 elements" in weir("check", old).stdout
    new.write_text(weir("convert", old).stdout)
    weir("diff", old, new)
    new.write_text(old.read_text().replace("90", "91"))
    weir("diff", old, new, status=1)
    new.write_text(old.read_text().replace("listed dst,proto", "listed proto,dst"))
    assert "the fields do not fit set 's'" in weir("check", new, status=1).stderr
