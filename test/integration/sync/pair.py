"""A pair of routers with NAT between two hosts, as docs/failover.md builds it.

    client 10.0.1.2 -- lan 10.0.1.1 [two boxes] wan 203.0.113.1 -- 203.0.113.2 server
"""
import base64
import contextlib
import ctypes
import os
import resource
import select
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

from harness import PATIENCE, Firewall, Namespace, wait_for

NETWORKS = {"lan": "10.0.1", "wan": "203.0.113"}
SERVER = "203.0.113.2"
RULES = """snat out wan as 203.0.113.1:20000-29999
forward state established,related
forward in lan proto tcp flags syn/syn,ack state new
forward in lan proto udp
"""
NO_OFFLOAD = "ethtool -K {} tx off tso off gso off >/dev/null; "


def inside(namespace, function, *arguments):
    """Calls a function in a namespace. A socket stays in the one where it was made."""
    def enter_and_call():
        with open(f"/proc/{namespace.pid}/ns/net") as target:
            assert ctypes.CDLL(None).setns(target.fileno(), 0) == 0
        return function(*arguments)

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(enter_and_call).result()


def write_key(path):
    path.write_bytes(base64.encodebytes(os.urandom(32)))
    path.chmod(0o600)
    return path


class Box:
    def __init__(self, pair, number):
        self.pair, self.number, self.weir = pair, number, None
        self.namespace, self.folder = pair.namespace(), pair.folder / f"box{number}"
        self.folder.mkdir()
        for side in NETWORKS:
            pair.plug(self.namespace, f"port-{side}", side)

    def start_weir(self):
        self.weir = Firewall(
            self.pair.program, self.folder, RULES, [f"{side}=port-{side}" for side in NETWORKS],
            ["--route", "--idle-sleep=500", "--max-flows=10000", "--state-dir", self.folder,
             f"--peer-listen=192.168.0.{self.number}", f"--peer=192.168.0.{3 - self.number}",
             "--peer-key", self.pair.key], self.namespace)
        self.pair.stack.callback(self.weir.kill)
        self.weir.wait_for_log("ready: ")

    def start_keepalived(self, conf):
        """With the shipped file. The check needs this box's socket, and may not be root's own."""
        self.namespace.run("echo 1 >/proc/sys/net/ipv4/ip_forward; " + "".join(
            f"ip address add {network}.1{self.number}/24 dev {side}; ip link set {side} up; "
            for side, network in NETWORKS.items()))
        text = (conf / "keepalived.conf").read_text().replace("enable_script_security", "").replace(
            "/usr/share/weir/weir-ready", f"{conf}/weir-ready --socket {self.weir.socket}")
        (self.folder / "keepalived.conf").write_text(text)
        (self.folder / "weir").symlink_to(self.pair.program)
        with open(self.folder / "keepalived.log", "w") as log:
            process = self.namespace.start(
                "keepalived", "--dont-fork", "--log-console", "--no-syslog", "--vrrp",
                "--use-file", self.folder / "keepalived.conf", "--pid", self.folder / "main.pid",
                "--vrrp_pid", self.folder / "vrrp.pid", stdout=log, stderr=subprocess.STDOUT,
                env={**os.environ, "PATH": f"{self.folder}:{os.environ['PATH']}"})
        self.pair.stack.callback(process.wait)
        self.pair.stack.callback(process.terminate)

    def is_active(self):
        return self.namespace.run("ip -4 address").stdout.count(".1/32") == 2

    def is_standing_by(self):
        log = (self.folder / "keepalived.log").read_text()
        return log.rpartition("(wan) Entering ")[2].startswith("BACKUP")

    def established(self):
        return sum(flow["state"] == "established" for flow in self.weir.ctl("flows"))


class Pair:
    """Box 0 starts as the active one. `stack` takes everything down."""

    def __init__(self, stack, program, conf, folder):
        self.stack, self.program, self.folder = stack, program, folder
        self.key, self.plugs, self.connections = write_key(folder / "key"), 0, []
        self.switch, self.client, self.server = (self.namespace() for _ in range(3))
        for host, (side, network) in zip((self.client, self.server), NETWORKS.items()):
            self.switch.run(f"ip link add {side} up type bridge")
            self.plug(host, "eth0", side)
            host.run(f"ip address add {network}.2/24 dev eth0")
        self.client.run("ip route add default via 10.0.1.1")
        self.boxes = first, second = Box(self, 1), Box(self, 2)
        first.namespace.run(f"ip link add pair type veth peer pair netns {second.namespace.pid}")
        for box in self.boxes:
            box.namespace.run(f"ip address add 192.168.0.{box.number}/30 dev pair; "
                              "ip link set pair up")
            box.start_weir()
        first.start_keepalived(conf)
        wait_for(first.is_active, "an active box")
        second.start_keepalived(conf)
        wait_for(second.is_standing_by, "a standby")

    def namespace(self):
        made = Namespace()
        self.stack.callback(made.close)
        return made

    def plug(self, namespace, name, side):
        self.plugs += 1
        self.switch.run(f"ip link add plug{self.plugs} up master {side} type veth peer name {name} "
                        f"netns {namespace.pid}; " + NO_OFFLOAD.format(f"plug{self.plugs}"))
        namespace.run(NO_OFFLOAD.format(name) + f"ip link set {name} up")

    def socket(self, host, kind=socket.SOCK_STREAM):
        made = self.stack.enter_context(inside(host, socket.socket, socket.AF_INET, kind))
        made.settimeout(PATIENCE)
        return made

    def connect(self, count):
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4 * count + 1024), most))
        self._probe = [self.socket(host, socket.SOCK_DGRAM) for host in (self.client, self.server)]
        self._probe[1].bind((SERVER, 53))
        self.wait_for_traffic()
        listener = self.socket(self.server)
        listener.bind((SERVER, 80))
        listener.listen()
        for _ in range(count):
            client = self.socket(self.client)
            client.connect((SERVER, 80))
            server, (source, _) = listener.accept()
            assert source == "203.0.113.1"
            server.settimeout(PATIENCE)
            self.connections.append((client, self.stack.enter_context(server)))

    def wait_for_traffic(self):
        """Returns the seconds until a datagram sent from now on has crossed and come back."""
        client, server = self._probe
        token, start = os.urandom(8), time.monotonic()

        def answered():
            with contextlib.suppress(OSError):
                client.sendto(token, (SERVER, 53))
            while ready := select.select(self._probe, [], [], 0.005)[0]:
                data, source = ready[0].recvfrom(8)
                if ready[0] is server:
                    server.sendto(data, source)
                elif data == token:
                    return True
        wait_for(answered, "traffic")
        return time.monotonic() - start

    def talk(self, halfway=lambda: None):
        """Data crosses each connection both ways. halfway() is called while some is under way."""
        data, outcome = os.urandom(1000), None
        for number, connection in enumerate(self.connections):
            if number == len(self.connections) // 2:
                outcome = halfway()
            for end in connection:
                end.sendall(data)
        for connection in self.connections:
            for end in connection:
                assert end.recv(len(data)) == data
        return outcome

    def fail_over(self):
        """Kills the active Weir and starts it again. Returns the seconds without traffic."""
        active, standby = sorted(self.boxes, key=Box.is_active, reverse=True)
        wait_for(lambda: standby.established() == len(self.connections), "the flows to be shared")

        def kill():
            start = time.monotonic()
            active.weir.kill()
            self.wait_for_traffic()
            return time.monotonic() - start
        gap = self.talk(kill)
        assert standby.is_active()
        active.start_weir()
        wait_for(active.is_standing_by, "the box to stand by")
        return gap
