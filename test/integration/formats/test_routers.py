"""Routers' access lists. A case gives the native rules that a file must equal."""
import re

import pytest

ND = "\nforward ipv6 proto icmpv6 type 135,136"


def extended(*entries):
    return "ip access-list extended A\n" + "".join(f" {entry}\n" for entry in entries)


def ipv6(*entries):
    return "ipv6 access-list A\n" + "".join(f" {entry}\n" for entry in entries)


@pytest.mark.parametrize("entry, native", [
    ("ip 10.0.0.0 0.0.2.1 host 10.9.9.9", "from 10.0.0.0/31,10.0.2.0/31 to 10.9.9.9"),
    ("tcp any eq 80 www 443 any lt 1024", "proto tcp from any port 80,443 to any port 0-1023"),
    ("udp any neq domain any range snmp 170 log",
     "proto udp from any port not 53 to any port 161-170"),
    ("tcp any gt 1023 any established", "flags not none/ack,rst from any port 1024-65535"),
    ("tcp any any syn fin", "flags not none/syn,fin"),
    ("tcp any any match-all +syn -ack log-input tag", "flags syn/syn,ack"),
    ("tcp any any match-any +syn -ack", "flags not ack/syn,ack"),
    ("icmp any any echo", "proto icmp type 8"),
    ("icmp any any ttl-exceeded", "proto icmp type 11/0"),
    ("icmp any any packet-too-big", "proto icmp type 3/4"),
    ("icmp any any 3 13", "proto icmp type 3/13"),
    ("ahp any any", "proto 51"),
    ("112 any any", "proto 112"),
    ("ip any any fragments", "fragment"),
    ("ip any any dscp af11", "dscp 10"),
    ("ip any any precedence critical log", "dscp 40-47"),
    ("ip any any tos min-delay", "dscp 4,12,20,28,36,44,52,60 ecn 0,1"),
    ("ip any any ttl lt 3", "ttl 0-2"),
    ("ip any any ttl neq 1 255", "ttl not 1,255"),
    ("ip any any packet-length range 100 200", "length 100-200"),
    ("ip any any option any-options", "headers options"),
])
def test_cisco_entries(equals, entry, native):
    equals(extended(f"permit {entry}"), f"forward ipv4 {native}")
    equals(f"access-list 2000 permit {entry}\n", f"forward ipv4 {native}")


def test_cisco_ipv6_permits_neighbour_discovery(equals):
    equals(ipv6("sequence 20 permit tcp 2001:db8::/32 any eq www",
                "deny ipv6 host 2001:db8::1 any sequence 5",
                "permit icmp any any destination-unreachable"),
           "drop from 2001:db8::1\nforward proto tcp from 2001:db8::/32 to any port 80\n"
           "forward ipv6 proto icmpv6 type 1/3,135,136")


@pytest.mark.parametrize("entry, native", [
    ("hbh any any", "headers options"),
    ("tcp any any dest-option dscp ef", "proto tcp headers destination dscp 46"),
    ("ipv6 any any routing-type 0", "headers routing-0"),
    ("ipv6 any any flow-label 70000", "flow-label 70000"),
    ("udp any any hop-limit eq 255", "proto udp ttl 255"),
])
def test_ipv6_headers(equals, entry, native):
    equals(ipv6(f"permit {entry}"), f"forward ipv6 {native}" + ND)


def test_cisco_picks_lists_out_of_a_configuration(equals):
    equals("""edge#show running-config
hostname edge
banner motd ^C
deny everything
^C
mac access-list extended A
 permit any any
access-list 700 permit 0000.0000.0001 0000.0000.0000
ip access-list standard B
 permit any
no ip access-list standard B
ip access-list standard B
 30 permit 10.0.0.0 0.255.255.255
 remark the sequence decides
 10 deny 10.0.0.1
 20 deny 10.0.0.2
 no 20
!
interface Vlan1
 ip access-group B in
route-map M permit 10
""" + ipv6("deny ipv6 any any") + extended("permit ip any any time-range work").replace(" A", " C"),
           "drop from 10.0.0.1\nforward from 10.0.0.0/8", "--acl", "B,A")


def test_cisco_show_output(equals):
    equals("Standard IP access list 7\n"
           "    20 permit 10.0.0.0, wildcard bits 0.0.0.255 (3 matches)\n"
           "    10 deny   10.0.0.9 log (1 match)\n", "drop from 10.0.0.9\nforward from 10.0.0.0/24")


@pytest.mark.parametrize("source, native", [
    pytest.param("""object-group network inner
 10.1.0.0 255.255.0.0
 10.2.0.0 /16
object-group network servers
 description the web
 host 192.0.2.1
 range 192.0.2.5 192.0.2.9
 group-object inner
object-group service web
 tcp eq www
 tcp 443
 tcp-udp source gt 1023 range 50 53
 icmp echo
 47
""" + extended("permit object-group web any object-group servers"), """
set s { 10.1.0.0/16, 10.2.0.0/16, 192.0.2.1, 192.0.2.5-192.0.2.9 }
forward to @s proto tcp to any port 80,443
forward to @s proto tcp,udp from any port 1024-65535 to any port 50-53
forward to @s proto icmp type 8
forward to @s proto gre""", id="ios-groups"),
    pytest.param("""object-group ip address hosts
  10 host 10.0.0.1
  20 10.1.0.0 0.0.255.255
  30 10.2.0.0/16
  no 30
object-group ip port ports
  10 eq 22
  20 range 80 81
ip access-list edge
  statistics per-entry
  fragments deny-all
  10 remark first
  20 permit tcp addrgroup hosts 192.0.2.0/24 portgroup ports
""", "drop ipv4 fragment\nforward proto tcp from 10.0.0.1,10.1.0.0/16 to 192.0.2.0/24 "
                 "port 22,80,81", id="nx-os"),
    pytest.param("IP access list edge\n        10 permit udp any 10.0.0.0/8 eq ntp [match=7]\n",
                 "forward proto udp to 10.0.0.0/8 port 123", id="nx-os-show"),
    pytest.param("""banner login
permit nothing
EOF
role operator
   10 permit command show.*
ip access-list edge
   counters per-entry
   10 permit vlan 20 0x001 tcp any any eq mlag
   20 permit ip 10.0.0.0/8 any tracked
""", "forward ipv4 vlan 20,21 proto tcp to any port 4432\n"
                 "forward from 10.0.0.0/8 state established,related", id="arista"),
    pytest.param("""object-group network ipv4 servers
 192.0.2.0/28
!
object-group port web
 eq www
!
ipv4 prefix-list routes
 10 permit 10.0.0.0/8
!
ipv4 access-list edge
 10 permit tcp any net-group servers port-group web counter hits
 20 deny 10.0.0.1
 30 permit ipv4 10.0.0.0/8 any
!
ipv4 access-list edge 5 deny ipv4 any host 192.0.2.3
""", "drop to 192.0.2.3\nforward proto tcp to 192.0.2.0/28 port 80\ndrop from 10.0.0.1\n"
                 "forward from 10.0.0.0/8", id="ios-xr"),
    pytest.param("""ASA Version 9.8(2)
banner motd - keep out
name 192.0.2.7 mail
object network web
 subnet 192.0.2.0 255.255.255.248
object service high
 service tcp source gt 1023 destination eq 8080
object-group network all
 network-object object web
 network-object host mail
 network-object 2001:db8::/32
object-group service ports tcp-udp
 port-object eq kerberos
object-group protocol both
 protocol-object tcp
 protocol-object udp
object-group icmp-type pings
 icmp-object echo
access-list in remark the edge
access-list in extended permit object-group both any object-group all object-group ports log 6
access-list in extended permit object high any4 host mail
access-list in extended permit ip any any inactive
access-list in extended permit icmp 10.0.0.0 255.0.0.0 any object-group pings
access-list in extended permit icmp6 any6 any6 echo
access-list in line 2 extended deny ip host 10.0.0.1 any
object network web
 nat (inside,outside) dynamic interface
access-group in in interface outside
""", """drop from 10.0.0.1
forward proto tcp,udp to 192.0.2.0/29,2001:db8::/32 port 750
forward proto tcp from any port 1024-65535 to 192.0.2.7 port 8080
forward from 10.0.0.0/8 proto icmp type 8
forward ipv6 proto icmpv6 type 128""", id="asa"),
    pytest.param("""access-list in; 2 elements; name hash: 0x1
access-list in line 1 extended permit tcp any4 object-group web eq www (hitcnt=2) 0x2
  access-list in line 1 extended permit tcp any4 host 10.0.0.1 eq www (hitcnt=2) 0x3
  access-list in line 1 extended permit tcp any4 host 10.0.0.2 eq www (hitcnt=0) 0x4
access-list in line 2 extended deny ip any any (hitcnt=9) 0x5
""", "forward proto tcp to 10.0.0.1,10.0.0.2 port 80", id="asa-show"),
    pytest.param("PIX Version 6.3(5)\naccess-list 101 permit ip 10.0.0.0 255.0.0.0 any\n"
                 "access-list 101 permit udp any any\n",
                 "forward from 10.0.0.0/8\nforward ipv4 proto udp", id="pix"),
    pytest.param("ipv6 access-list A permit tcp any any\n", "forward ipv6 proto tcp" + ND,
                 id="entry-on-the-heading"),
])
def test_dialects(equals, source, native):
    equals(source, native)


@pytest.mark.parametrize("banner", [
    "hostname r\nbanner motd ^\n**********\n*filter\n-A FORWARD\n^\n",
    "banner login #\ntable inet x {\ndeny ip any any\n#\n",
    "@@@@@@\n*******\n* keep out\nr1#show run\n",
    "banner motd - one line\n",
])
def test_a_banner_hides_no_list_and_is_no_other_format(equals, banner):
    equals(banner + extended("permit tcp any any"), "forward ipv4 proto tcp")


@pytest.mark.parametrize("source, message", [
    (extended("permit tcp any any eq"), "source:2:.*expected a port"),
    (extended("permit ip any any eq 80"), "has no ports"),
    (extended("permit tcp any any establised"), "unexpected 'establised'"),
    (extended("permit ip 10.0.0.0 any"), "source:2:21"),
    (extended("permit tcp any any gt 65535"), "no port passes"),
    (extended("10 permit ip any any", "10 deny ip any any"), "same sequence number"),
    (extended("dney ip any any"), "expected permit, deny or remark"),
    (extended("block ip any any", "permit ip any any"), "source:2:"),
    (extended("exit", "deny ip any any"), "belongs to no access list"),
    (extended("remark only"), "has any entries"),
    (extended("permit ip any any time-range work"), "unsupported: time-range"),
    ("access-list 1 permit any\nacess-list 1 deny any\n", "did you mean access-list"),
    ("access-list 1 permit any\n" + extended("deny ip any any"), "--acl: 1, A"),
    (ipv6("permit tcp any any") + "ipv4 access-list B\n 10 permit tcp any any\n", "--acl: A, B"),
    (extended("permit tcp any net-group gone"), "2:27: the network group 'gone' is not defined"),
    ("object-group network g\n" + extended("permit ip any object-group g"), "'g'.*is empty"),
    ("object-group network g\n group-object g\n" + extended("permit ip any object-group g"),
     "holds itself"),
    ("object-group network g\n host 10.0.0.1 2\n" + extended("deny ip any object-group g"),
     "source:2:16: unexpected '2'"),
    ("object network g\n fqdn example.org\naccess-list a extended deny ip any object g\n",
     "unsupported: fqdn in group g"),
    ("ip acess-list extended A\n permit ip any any\naccess-list 1 deny any\n", "no access list"),
])
def test_bad_input(refuses, source, message):
    assert re.search(message, refuses(source))
