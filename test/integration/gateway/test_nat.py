"""NAT between real hosts. `box` is Linux, then Weir with its own rules, then Weir with Linux's."""
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from ipaddress import ip_address

import pytest
from scapy.layers.inet import UDP
from scapy.layers.l2 import Ether
from scapy.layers.sctp import SCTP, SCTPChunkInit

from gateway import Gateway, address, inside, ip, pings
from harness import PATIENCE, wait_for

NFTABLES = """
table inet gateway {
    ct helper ftp { type "ftp" protocol tcp; }
    ct helper tftp { type "tftp" protocol udp; }
    chain pre {
        type nat hook prerouting priority dstnat
        meta l4proto { tcp, udp } th dport 8080 dnat ip to 10.0.1.2:80
        meta l4proto { tcp, udp } th dport 8080 dnat ip6 to [fd00:1::2]:80
        iifname wan tcp dport 2121 dnat ip to 10.0.1.2
        iifname wan tcp dport 2121 dnat ip6 to fd00:1::2
        meta l4proto { tcp, udp } th dport 3128 redirect to :3129
    }
    chain guard {
        type filter hook input priority filter
        udp dport 4006 drop
    }
    chain through {
        type filter hook forward priority filter; policy drop
        tcp dport 1400 tcp flags syn tcp option maxseg size set 1000
        tcp dport 1401 tcp flags syn tcp option maxseg size set rt mtu
        tcp dport { 21, 2121 } ct helper set "ftp"
        udp dport 69 ct helper set "tftp"
        ct state established,related accept
        ct status dnat accept
        iifname lan tcp dport 30000-32000 drop
        iifname lan accept
    }
    chain post {
        type nat hook postrouting priority srcnat
        meta l4proto { udp, sctp } th dport 7000 masquerade to :20000-20001
        udp dport 7001 snat ip to 10.0.2.8-10.0.2.11
        udp dport 7001 snat ip6 to fd00:2::8-fd00:2::b
        iifname lan masquerade
    }
}
"""
NATIVE = """
dnat to 0.0.0.0/0 port 8080 as 10.0.1.2:80
dnat to ::/0 port 8080 as [fd00:1::2]:80
dnat in wan proto tcp to 0.0.0.0/0 port 2121 as 10.0.1.2
dnat in wan proto tcp to ::/0 port 2121 as fd00:1::2
redirect to any port 3128 as :3129
continue proto tcp to any port 1400 clamp-mss 1000
continue proto tcp to any port 1401 clamp-mss route
continue proto tcp to any port 21,2121 helper ftp
continue proto udp to any port 69 helper tftp
forward state established,related
forward status dnat/dnat
drop in lan proto tcp to any port 30000-32000
forward in lan
default drop
masquerade to any port 7000 as :20000-20001
snat proto udp to 0.0.0.0/0 port 7001 as 10.0.2.8-10.0.2.11
snat proto udp to ::/0 port 7001 as fd00:2::8-fd00:2::b
masquerade in lan
"""
TCP, DATAGRAM = socket.SOCK_STREAM, socket.SOCK_DGRAM

both_families = pytest.mark.parametrize("version", (4, 6))


@pytest.fixture(scope="module", params=["linux", "native", "nftables"])
def box(request, weir, tmp_path_factory):
    program = None if request.param == "linux" else weir.path
    with Gateway(program, tmp_path_factory.mktemp("nat"), queues=2,
                 options=["--workers=2", "--max-flows=5000"]) as gateway:
        gateway.client.run("ip address add 10.100.0.1/32 dev lo; ip address add fd00:100::1 dev lo")
        gateway.box.run("ip route add 10.0.3.2 dev dmz mtu 1300; "
                        "ip route add fd00:3::2 dev dmz mtu lock 1300")
        gateway.settle()
        if program:
            gateway.weir.reload(NATIVE if request.param == "native" else NFTABLES)
        else:
            gateway.box.run("nft -f -", input=NFTABLES)
        yield gateway
        if program:
            gateway.weir.stop()


class Sockets(ExitStack):
    def __init__(self, version):
        super().__init__()
        self.version = version

    def at(self, network, host):
        return address(self.version, network, host)

    def open(self, host, kind, port=0, source=""):
        made = self.enter_context(
            inside(host, socket.socket, socket.AF_INET if self.version == 4 else socket.AF_INET6,
                   kind))
        made.settimeout(PATIENCE / 3)
        made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if self.version == 6:
            made.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        made.bind((source, port))
        return made

    def listen(self, host, port=0):
        listener = self.open(host, TCP, port)
        listener.listen()
        return listener

    def connect(self, host, target, listener):
        near = self.open(host, TCP)
        near.connect(target)
        far = self.enter_context(listener.accept()[0])
        far.settimeout(PATIENCE / 3)
        return near, far


@pytest.fixture
def sockets(version):
    with Sockets(version) as made:
        yield made


def stream(sender, receiver, data):
    with ThreadPoolExecutor(1) as thread:
        thread.submit(sender.sendall, data)
        got = b""
        while len(got) < len(data):
            assert (more := receiver.recv(len(data) - len(got)))
            got += more
    assert got == data


def talk(near, far):
    stream(near, far, os.urandom(100000))
    stream(far, near, os.urandom(100000))


def ask(asker, target, answerer, size=10):
    """One datagram each way. Returns where the answerer saw it come from."""
    data = os.urandom(size)
    asker.sendto(data, target)
    got, seen = answerer.recvfrom(65536)
    answerer.sendto(got, seen)
    answer, source = asker.recvfrom(65536)
    assert (answer, source[:2]) == (data, target)
    return seen[:2]


@both_families
@pytest.mark.concurrent
def test_masquerade_keeps_the_port_of_tcp_udp_and_fragments(box, sockets):
    near, far = sockets.connect(box.client, (sockets.at(2, 2), 80), sockets.listen(box.server, 80))
    assert far.getpeername()[:2] == (sockets.at(2, 1), near.getsockname()[1])
    talk(near, far)
    asker = sockets.open(box.client, DATAGRAM, 4000)
    answerer = sockets.open(box.server, DATAGRAM, 53)
    for size in (9000, 0, 11, 9000):
        assert ask(asker, (sockets.at(2, 2), 53), answerer, size) == (sockets.at(2, 1), 4000)
    assert pings(box.client, sockets.at(2, 2), 20, "-s5000")


@both_families
def test_hosts_and_the_box_never_share_a_mapping(box, sockets, version):
    spare = "10.100.0.1" if version == 4 else "fd00:100::1"
    for port, box_first in ((4001, True), (4002, False), (700, True)):
        answerer, target = sockets.open(box.server, DATAGRAM, port), (sockets.at(2, 2), port)
        askers = [sockets.open(box.client, DATAGRAM, port, source)
                  for source in (sockets.at(1, 2), spare)]
        askers.insert(0 if box_first else 2, sockets.open(box.box, DATAGRAM, port))
        seen = [ask(asker, target, answerer) for asker in askers * 2]
        assert seen[:3] == seen[3:] and len(set(seen)) == 3 and seen[0][1] == port
        assert {(host, mapped < 1024) for host, mapped in seen} == {(sockets.at(2, 1), port < 1024)}
    for source in (sockets.at(1, 2), spare):
        assert pings(box.client, sockets.at(2, 2), 20, "-e77", f"-I{source}")


@both_families
@pytest.mark.parametrize("hairpin", (False, True))
def test_a_forwarded_port(box, sockets, hairpin):
    host, target = box.client if hairpin else box.server, (sockets.at(2, 1), 8080)
    source = sockets.at(1, 1) if hairpin else sockets.at(2, 2)
    near, far = sockets.connect(host, target, sockets.listen(box.client, 80))
    assert far.getpeername()[0] == source
    talk(near, far)
    assert ask(sockets.open(host, DATAGRAM), target, sockets.open(box.client, DATAGRAM, 80),
               5000)[0] == source


@both_families
def test_redirect_to_the_box(box, sockets):
    target = (sockets.at(2, 2), 3128)
    near, far = sockets.connect(box.client, target, sockets.listen(box.box, 3129))
    assert far.getsockname()[:2] == (sockets.at(1, 1), 3129)
    talk(near, far)
    ask(sockets.open(box.client, DATAGRAM), target, sockets.open(box.box, DATAGRAM, 3129), 5000)


@both_families
def test_errors_reach_the_socket_that_caused_them(box, sockets):
    for host, target in ((box.client, (sockets.at(2, 2), 9)),
                         (box.server, (sockets.at(2, 1), 8080)),
                         (box.client, (sockets.at(2, 1), 8080)),
                         (box.client, (sockets.at(2, 2), 3128))):
        asker = sockets.open(host, DATAGRAM)
        asker.connect(target)
        asker.send(b"anyone?")
        with pytest.raises(ConnectionRefusedError):
            asker.recv(9)
    with pytest.raises(ConnectionRefusedError):
        sockets.open(box.client, TCP).connect((sockets.at(2, 2), 9))


@both_families
def test_the_mss_is_clamped(box, sockets, version):
    timestamps = 12
    for port, mss in ((1400, 1000), (1401, 1260 if version == 4 else 1240)):
        near, far = sockets.connect(box.client, (sockets.at(3, 2), port),
                                    sockets.listen(box.other, port))
        assert far.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG) == mss - timestamps
        talk(near, far)


@both_families
def test_pools_and_running_out_of_ports(box, version):
    def sent(count, *packets):
        """With two workers, some may come after the ping that follows them."""
        frames = box.cross(*packets)["wan"]

        def passed():
            frames.extend(map(Ether, box.probe("wan").received()))
            found = [frame.payload for frame in frames
                     if frame.payload.payload.name in ("UDP", "SCTP")]
            return len(found) >= count and found
        return wait_for(passed, "the packets")

    def datagrams(port):
        return [ip(box.fresh_source(version), server) / UDP(sport=5, dport=port) for _ in range(20)]

    def lacking_ports():
        return box.weir.ctl("stats")["drops"]["nat-no-port"] if box.weir else 0

    server, before = address(version, 2, 2), lacking_ports()
    pool = {address(version, 2, host if version == 4 else f"{host:x}") for host in range(8, 12)}
    sources = {packet.src for packet in sent(20, *datagrams(7001))}
    assert len(sources) > 1 and sources <= pool
    assert sorted(packet.sport for packet in sent(2, *datagrams(7000))) == [20000, 20001]
    if box.weir:
        wait_for(lambda: lacking_ports() == before + 18, "the drops")
        box.weir.wait_for_log("run out of ports")
    packet, = sent(1, ip(address(version, 1, 2), server) / SCTP(sport=5, dport=7000)
                   / SCTPChunkInit(init_tag=1, n_out_streams=1, n_in_streams=1))
    checksum = packet[SCTP].chksum
    del packet[SCTP].chksum
    assert packet.sport in (20000, 20001) and SCTP(bytes(packet[SCTP])).chksum == checksum


@both_families
def test_the_inside_address_does_not_match_a_mapping(box, sockets):
    asker = sockets.open(box.client, DATAGRAM, 4005)
    answerer = sockets.open(box.server, DATAGRAM, 55)
    seen = ask(asker, (sockets.at(2, 2), 55), answerer)
    answerer.sendto(b"direct", (sockets.at(1, 2), 4005))
    answerer.sendto(b"mapped", seen)
    assert asker.recv(9) == b"mapped"


@both_families
def test_a_stray_packet_does_not_take_a_port_from_a_host(box, sockets):
    answerer = sockets.open(box.server, DATAGRAM, 56)
    answerer.sendto(b"early", (sockets.at(2, 1), 4006))
    if box.weir:
        wait_for(lambda: box.weir.ctl("flows", "port", 4006), "its flow")
    assert ask(sockets.open(box.client, DATAGRAM, 4006), (sockets.at(2, 2), 56),
               answerer)[1] == 4006


def say(sender, receiver, line):
    sender.sendall(line.encode() + b"\r\n")
    heard = b""
    while not heard.endswith(b"\n"):
        assert (more := receiver.recv(200))
        heard += more
    return heard.decode().strip()


def commas(host, port):
    return f"{host.replace('.', ',')},{port >> 8},{port & 255}"


def extended(host, port):
    return f"|{2 if ':' in host else 1}|{host}|{port}|"


@both_families
def test_ftp_in_active_mode(box, sockets, version):
    own = "10.100.0.1" if version == 4 else "fd00:100::1"
    listener = sockets.listen(box.server, 21)
    client = sockets.open(box.client, TCP, source=own)
    client.connect((sockets.at(2, 2), 21))
    server = sockets.enter_context(listener.accept()[0])
    say(server, client, "220 ready")
    say(client, server, "USER me")
    for word, form in [("EPRT", extended), *[("PORT", commas)] * (version == 4)] * 2:
        waiting = sockets.listen(box.client)
        port = waiting.getsockname()[1]
        public = ip_address(sockets.at(2, 1))
        assert say(client, server, f"{word} {form(own, port)}") in (
            f"{word} {form(text, port)}" for text in (public.compressed, public.exploded))
        say(server, client, "200 fine")
        talk(*sockets.connect(box.server, (sockets.at(2, 1), port), waiting))
    foreign = f"EPRT {extended(sockets.at(3, 2), 22)}"
    assert say(client, server, foreign) == foreign
    talk(client, server)


@both_families
@pytest.mark.parametrize("inward", (False, True))
def test_ftp_in_passive_mode(box, sockets, version, inward):
    near, far = (box.server, box.client) if inward else (box.client, box.server)
    public, own = (sockets.at(2, 1), sockets.at(1, 2)) if inward else (sockets.at(2, 2),) * 2
    control = 2121 if inward else 21
    client, server = sockets.connect(near, (public, control), sockets.listen(far, control))
    say(server, client, "220 ready")
    forms = [lambda host, port: f"229 Extended (|||{port}|)",
             lambda host, port: f"227 Passive ({commas(host, port)})."][:2 if version == 4 else 1]
    for port, form in enumerate(forms, 30000 + 10 * inward):
        waiting = sockets.listen(far, port)
        say(client, server, "PASV")
        assert say(server, client, form(own, port)) == form(public, port)
        talk(*sockets.connect(near, (public, port), waiting))


@both_families
def test_tftp(box, sockets):
    client, server = sockets.open(box.client, DATAGRAM), sockets.open(box.server, DATAGRAM, 69)
    client.sendto(b"\0\1file\0octet\0", (sockets.at(2, 2), 69))
    ask(sockets.open(box.server, DATAGRAM), server.recvfrom(99)[1][:2], client)


@pytest.mark.parametrize("version", [4])
def test_mappings_show_outlast_a_reload_and_end_with_their_address(make_gateway, sockets):
    gateway = make_gateway(rules="masquerade out wan log-mapping\ndefault forward\n",
                           options=["--max-flows=1000"])
    weir = gateway.weir
    near, far = sockets.connect(gateway.client, ("10.0.2.2", 80),
                                sockets.listen(gateway.server, 80))
    port = near.getsockname()[1]
    mapping = f"tcp 10.0.1.2:{port} > 10.0.2.2:80 as tcp 10.0.2.1:{port} > 10.0.2.2:80"
    weir.wait_for_log(f"mapping begins: {mapping}")
    flow, = weir.ctl("flows", "proto", "tcp", "host", "10.0.2.1", "interface", "wan")
    assert (flow["src"], flow["translated"]["src"], flow["in"], flow["out"]) == (
        "10.0.1.2", "10.0.2.1", "lan", "wan")
    weir.reload("default forward\n")
    talk(near, far)
    gateway.box.run("ip address delete 10.0.2.1/24 dev wan")
    weir.wait_for_log(f"mapping ends: {mapping}")
    assert weir.ctl("flows", "proto", "tcp") == []


@both_families
def test_a_proxied_and_helped_connection_through_a_forwarded_port(make_gateway, sockets):
    own, public = sockets.at(1, 2), sockets.at(2, 1)
    gateway = make_gateway(options=["--max-flows=1000"], rules=(
        f"dnat in wan proto tcp to {public} port 21 as {own}\nmasquerade out lan\n"
        "continue proto tcp to any port 21 helper ftp\nsynproxy in wan proto tcp to any port 21\n"
        "forward state established,related\n"))
    client, server = sockets.connect(gateway.server, (public, 21),
                                     sockets.listen(gateway.client, 21))
    say(server, client, "220 ready")
    say(client, server, "USER me")
    waiting = sockets.listen(gateway.server, 2000)
    assert say(client, server, f"EPRT {extended(sockets.at(2, 2), 2000)}") == (
        f"EPRT {extended(sockets.at(1, 1), 2000)}")
    near, far = sockets.connect(gateway.client, (sockets.at(1, 1), 2000), waiting)
    assert far.getpeername()[0] == public
    talk(near, far)
    talk(client, server)
