"""Programs for the ends of a test's wire: TCP servers and clients, and a sender of frames."""
import hashlib
import json
import random
import socket
import struct
import sys
import threading

PATIENCE = 50


def payload(size):
    return random.Random(size).randbytes(size)


def agreed(connection):
    """The options in force, and the scales, from struct tcp_info."""
    info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 8)
    return {"timestamps": bool(info[5] & 1), "sack": bool(info[5] & 2),
            "scaling": bool(info[5] & 4)}


def read_all(connection):
    digest = hashlib.sha256()
    while data := connection.recv(1 << 16):
        digest.update(data)
    return digest.digest()


def serve(port, greeting=""):
    """Greets, takes a size and that much data, and sends as much back if it is whole."""
    def converse(connection):
        with connection:
            connection.sendall(greeting.encode())
            size, = struct.unpack("!I", connection.recv(4, socket.MSG_WAITALL))
            if read_all(connection) == hashlib.sha256(payload(size)).digest():
                connection.sendall(payload(size + 1))

    with socket.create_server(("::", int(port)), family=socket.AF_INET6, dualstack_ipv6=True,
                              backlog=512) as server:
        while True:
            threading.Thread(target=converse, args=(server.accept()[0],), daemon=True).start()


def fetch(host, port, size, count=1, greeting=""):
    size = int(size)
    for _ in range(int(count)):
        with socket.create_connection((host, int(port)), PATIENCE) as connection:
            if greeting:
                assert connection.recv(len(greeting)).decode() == greeting
            connection.sendall(struct.pack("!I", size) + payload(size))
            options = agreed(connection)
            connection.shutdown(socket.SHUT_WR)
            assert read_all(connection) == hashlib.sha256(payload(size + 1)).digest()
    print(json.dumps(options))


def hold(host, port, count):
    """Opens connections, says how many it got, and keeps them until its input ends."""
    held = []
    for _ in range(int(count)):
        try:
            held.append(socket.create_connection((host, int(port)), PATIENCE))
        except ConnectionRefusedError:
            pass
    print(len(held), flush=True)
    sys.stdin.read()


def send(path, laps=1):
    """Sends the frames of a capture from eth0."""
    data, offset, frames = open(path, "rb").read(), 24, []
    while offset < len(data):
        length, = struct.unpack_from("<I", data, offset + 8)
        frames.append(data[offset + 16:offset + 16 + length])
        offset += 16 + length
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as link:
        link.bind(("eth0", 0))
        for frame in frames * int(laps):
            try:
                link.send(frame)
            except OSError:
                pass


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
