"""A running Weir, and the networks and captures that tests put around it."""
import json
import os
import re
import signal
import struct
import subprocess
import time

PATIENCE = 60


def wait_for(condition, what="a condition", timeout=PATIENCE):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return value


def write_pcap(path, frames):
    with open(path, "wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        for frame in map(bytes, frames):
            file.write(struct.pack("<IIII", 0, 0, len(frame), len(frame)) + frame)
    return path


def read_pcap(path):
    data, offset, frames = path.read_bytes(), 24, []
    while offset < len(data):
        length, = struct.unpack_from("<I", data, offset + 8)
        frames.append(data[offset + 16:offset + 16 + length])
        offset += 16 + length
    return frames


class Firewall:
    """One `weir run`. Its rule file, socket and output live in `folder`."""

    may_crash = False

    def __init__(self, program, folder, rules, ports, options=(), namespace=None):
        self.program = program
        self.rules = folder / "test.rules"
        self.socket = folder / "weir.sock"
        self._stdout, self._stderr = folder / "stdout", folder / "stderr"
        if isinstance(rules, str):
            self.rules.write_text(rules)
        else:
            self.rules = rules
        command = [program, "run", "--rules", self.rules, "--socket", self.socket,
                   *(f"--port={port}" for port in ports), *options]
        with open(self._stdout, "w") as stdout, open(self._stderr, "w") as stderr:
            self.process = subprocess.Popen(
                [*(namespace.prefix if namespace else ()), *map(str, command)],
                stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr)

    @property
    def log(self):
        return self._stderr.read_text(errors="replace")

    @property
    def output(self):
        return self._stdout.read_text(errors="replace")

    def resident_kib(self):
        with open(f"/proc/{self.process.pid}/status") as status:
            return int(re.search(r"RssAnon:\s*(\d+)", status.read())[1])

    def wait_for_log(self, text, count=1):
        def seen():
            ended = self.process.poll() is not None
            found = self.log.count(text) >= count
            assert found or not ended, self.log
            return found
        wait_for(seen, f"'{text}' in the log")

    def ctl(self, *arguments, status=0, json_output=True, **options):
        """Returns the parsed reply, or the whole result of a failure or of a table."""
        result = subprocess.run(
            [self.program, "ctl", "--socket", self.socket, *["--json"] * json_output,
             *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE, **options)
        assert result.returncode == status, result.stderr + self.log
        return json.loads(result.stdout) if json_output and status == 0 else result

    def write_rules(self, rules):
        draft = self.rules.with_suffix(".new")
        draft.write_text(rules)
        draft.replace(self.rules)

    def reload(self, rules):
        """Replaces the rule file, sends SIGHUP, and waits until the new rules are in force."""
        done = self.log.count("reloaded")
        self.write_rules(rules)
        self.process.send_signal(signal.SIGHUP)
        self.wait_for_log("reloaded", done + 1)

    def wait(self):
        """Waits for a clean exit. Returns the final counters: rx, tx, and drops by reason."""
        assert self.process.wait(PATIENCE) == 0, self.log
        counters = {"drops": {}}
        for words in map(str.split, self.output.splitlines()):
            if len(words) == 2 and words[0] in ("rx", "tx"):
                counters[words[0]] = int(words[1])
            elif len(words) == 3 and words[0] == "drop":
                counters["drops"][words[1]] = int(words[2])
        assert counters["rx"] == counters["tx"] + sum(counters["drops"].values()), self.output
        return counters

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Namespace:
    """A network namespace that lasts as long as the process that holds it."""

    def __init__(self):
        self._holder = subprocess.Popen(["unshare", "--net", "sh", "-c", "echo; exec cat"],
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._holder.stdout.readline(), "cannot make a network namespace"
        self.pid = self._holder.pid
        self.prefix = ["nsenter", f"--net=/proc/{self.pid}/ns/net"]
        self._children = []

    def run(self, command, check=True, **options):
        """Runs a shell command, or a list of words, to its end."""
        words = ["sh", "-ec", command] if isinstance(command, str) else list(map(str, command))
        result = subprocess.run(self.prefix + words, capture_output=True, text=True,
                                timeout=PATIENCE, **options)
        assert not check or result.returncode == 0, result.stdout + result.stderr
        return result

    def start(self, *words, **options):
        """Starts a program, which ends with the namespace at the latest."""
        options = {"stdout": subprocess.PIPE, "text": True, **options}
        self._children.append(subprocess.Popen(self.prefix + list(map(str, words)), **options))
        return self._children[-1]

    def wait_for_listener(self, port):
        wait_for(lambda: self.run(f"ss -Hltun sport = :{port}").stdout, f"a server on {port}")

    def close(self):
        for process in [*self._children, self._holder]:
            process.kill()
            process.wait()


class Wire:
    """left:eth0 <-> middle:lan, and middle:wan <-> right:eth0. Weir joins lan to wan."""

    LEFT, RIGHT = "10.0.0.1", "10.0.0.2"
    LEFT6, RIGHT6 = "fd00::1", "fd00::2"
    ports = ("lan", "wan")

    def __init__(self, mtu=1500, queues=1):
        self.left, self.middle, self.right = Namespace(), Namespace(), Namespace()
        link = f"mtu {mtu} numrxqueues {queues} numtxqueues {queues}"
        self.middle.run("echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6")
        for end, port, address, address6 in ((self.left, "lan", self.LEFT, self.LEFT6),
                                             (self.right, "wan", self.RIGHT, self.RIGHT6)):
            self.middle.run(f"ip link add name {port} {link} type veth "
                            f"peer name eth0 {link} netns {end.pid}; ip link set {port} up")
            # A veth leaves checksums and segmentation to hardware that is not there.
            end.run(f"ethtool -K eth0 tx off tso off gso off; ip link set lo up; "
                    f"ip address add {address}/24 dev eth0; "
                    f"ip address add {address6}/64 dev eth0 nodad; ip link set eth0 up")

    def close(self):
        for namespace in (self.left, self.middle, self.right):
            namespace.close()


def can_make_namespaces():
    return os.geteuid() == 0 and subprocess.run(["unshare", "--net", "true"]).returncode == 0
