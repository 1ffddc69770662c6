"""The SYN proxy and reject in a router, behind NAT."""
import socket

import pytest
from scapy.layers.inet import TCP, UDP

from gateway import address, inside, ip
from harness import PATIENCE

RULES = """
dnat in lan proto tcp to 10.0.1.1 port 8080 as 10.0.2.2:80
dnat in lan proto tcp to fd00:1::1 port 8080 as [fd00:2::2]:80
masquerade out wan
forward state established,related
synproxy out wan proto tcp to any port 80
reject to any port 25
forward
"""


@pytest.fixture
def gateway(make_gateway):
    return make_gateway(rules=RULES)


def test_a_proxied_connection_is_translated_and_its_lost_syn_repeated(gateway):
    gateway.server.run(["nft", "add table inet loss; "
                        "add chain inet loss in { type filter hook input priority 0; }; "
                        "add rule inet loss in tcp flags == syn numgen inc mod 2 == 0 drop"])
    with inside(gateway.server, lambda: socket.create_server(
            ("::", 80), family=socket.AF_INET6, dualstack_ipv6=True)) as listener:
        listener.settimeout(PATIENCE)
        for version in (4, 6):
            with inside(gateway.client, socket.create_connection,
                        (address(version, 1, 1), 8080), PATIENCE) as client:
                server, peer = listener.accept()
                with server:
                    assert peer[0].endswith(address(version, 2, 1))
                    server.sendall(b"hello")
                    assert client.recv(5) == b"hello"
                    client.sendall(bytes(20000))
                    assert len(server.recv(20000, socket.MSG_WAITALL)) == 20000
    assert gateway.weir.ctl("stats")["cookies"]["accepted"] == 2


def test_an_error_comes_from_the_router_and_a_reset_from_the_target(gateway):
    for version in (4, 6):
        header = ip(address(version, 1, 2), address(version, 2, 2))
        answers = [frame.payload for frame in
                   gateway.cross(header / TCP(dport=25), header / UDP(dport=25))["lan"]
                   if b"\0\x19" in bytes(frame)[34:] and frame.payload.dst == header.src]
        assert [answer.src for answer in answers] == [header.dst, address(version, 1, 1)]
