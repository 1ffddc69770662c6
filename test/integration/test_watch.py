"""Prometheus metrics, DPDK's telemetry and systemd's notifications, on a running firewall."""
import contextlib
import http.client
import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from harness import PATIENCE, wait_for, write_pcap
from traffic import IDLE_PORTS, udp

ODD_NAME = 'a \\ "b" \x1b[2J \x9b é \\x1b'
RULES = """default drop
class bulk rate 1gbit
forward proto udp to any port 53 name "dns"
forward proto udp to any port 853 name "dns"
queue bulk proto udp to any port 5000
forward state established
"""
FRAMES = [udp(53)] * 3 + [udp(853)] * 2 + [udp(5000)] * 4 + [udp(9), bytes(60)]


@pytest.fixture
def firewall(start, tmp_path, tmp_path_factory, monkeypatch):
    """It has handled FRAMES. Its DPDK sockets lie in a folder of its own."""
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path_factory.mktemp("rt")))
    capture = write_pcap(tmp_path / "in.pcap", FRAMES)
    started = start(RULES, [f"lan=net_pcap0,rx_pcap={capture}", IDLE_PORTS[1]], "--metrics=0",
                    "--idle-sleep=200", "--max-flows=1000")
    started.wait_for_log("/metrics")
    wait_for(lambda: started.ctl("stats")["tx"] == 9)
    return started


def address_of(firewall):
    host, port = re.search(r"metrics at http://\[?(.*?)\]?:(\d+)/metrics", firewall.log).groups()
    return host, int(port)


def request(firewall, method="GET", path="/metrics"):
    with contextlib.closing(http.client.HTTPConnection(*address_of(firewall), PATIENCE)) as client:
        client.request(method, path)
        response = client.getresponse()
        return response.status, response.read().decode()


def scrape(firewall):
    samples = [line.rsplit(" ", 1) for line in request(firewall)[1].split("\n")[:-1]
               if line[0] != "#"]
    assert len(dict(samples)) == len(samples)
    return {series.removeprefix("weir_"): float(value) for series, value in samples}


@pytest.fixture(scope="module")
def promtool(root):
    def run(*arguments, **options):
        result = subprocess.run(["bash", root / "scripts/promtool.sh", *arguments], text=True,
                                capture_output=True, **options)
        assert result.returncode == 0, result.stdout + result.stderr
    return run


def test_metrics_agree_with_the_traffic(firewall, promtool):
    expected = {
        'port_rx_packets_total{port="lan"}': 11, 'port_tx_packets_total{port="wan"}': 9,
        'port_rx_bytes_total{port="lan"}': sum(map(len, FRAMES)), 'port_up{port="wan"}': 1,
        'dropped_packets_total{reason="default"}': 1, 'dropped_packets_total{reason="non-ip"}': 1,
        'rule_packets_total{rule="dns"}': 5, 'queue_tx_packets_total{class="bulk"}': 4,
        'worker_rx_packets_total{worker="0"}': 11, "flows": 3, "rules": 4, "last_reload_failed": 0}
    metrics = scrape(firewall)
    assert {series: metrics[series] for series in expected} == expected
    assert metrics['worker_idle_seconds_total{worker="0"}'] > 0 < metrics["last_reload_seconds"]

    firewall.write_rules("nonsense\n")
    firewall.ctl("reload", status=1)
    metrics = scrape(firewall)
    assert metrics["last_reload_failed"] == metrics["reload_failures_total"] == 1

    quoted = ODD_NAME.replace("\\", "\\\\").replace('"', '\\"')
    firewall.reload(f'forward name "{quoted}"\n')
    metrics = scrape(firewall)
    assert (metrics["last_reload_failed"], metrics["reloads_total"]) == (0, 1)
    assert firewall.ctl("rules")[0]["name"] == ODD_NAME
    assert r'rule_packets_total{rule="a \\ \"b\" \\x1b[2J \\x9b é \\x5cx1b"}' in metrics
    promtool("check", "metrics", input=request(firewall)[1])
    firewall.stop()


def test_bad_clients_hold_nobody_up(firewall):
    assert request(firewall, path="/")[0] == 404
    assert request(firewall, method="POST")[0] == 405
    with contextlib.ExitStack() as stack:
        *stalled, garbage, long = [
            stack.enter_context(socket.create_connection(address_of(firewall), PATIENCE))
            for _ in range(20)]
        stalled[0].sendall(b"GET /met")
        garbage.sendall(b"\x01\xff what ever\r\n\r\n")
        long.sendall(b"GET /" + b"a" * 40000)
        for client in (garbage, long):
            with contextlib.suppress(ConnectionResetError):
                assert re.match(rb"HTTP/1.1 [45]|$", client.recv(100))
        assert scrape(firewall)["rules"] == 4
        firewall.stop()


def listening_addresses(firewall):
    lines = subprocess.check_output(["ss", "-Hltnp"], text=True).splitlines()
    return [line.split()[3] for line in lines if f"pid={firewall.process.pid}," in line]


def test_metrics_are_off_or_on_loopback_by_default(start, firewall):
    assert listening_addresses(firewall) == [f"127.0.0.1:{address_of(firewall)[1]}"]
    assert listening_addresses(start(RULES, IDLE_PORTS, "--idle-sleep=200")) == []


def test_metrics_on_a_given_address(start):
    firewall = start("drop", IDLE_PORTS, "--idle-sleep=200", "--metrics=127.0.0.2:0")
    firewall.wait_for_log("http://127.0.0.2:")
    assert scrape(firewall)["rules"] == 1


def test_bad_metrics_addresses(weir):
    for text in ("", "65536", "-1", ":80", "[:80", "[]:80", "::1:80", "localhost:80", "[::1]"):
        assert "is not an address" in weir("run", f"--metrics={text}", status=2).stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = weir("run", "--rules=/dev/null", "--port=net_null0", f"--metrics={port}", status=1)
    assert f"127.0.0.1:{port}" in result.stderr and "in use" in result.stderr


def test_dashboard_alerts_and_manual_name_real_metrics(start, wire, root, promtool, tmp_path):
    """Some come only with an option."""
    (key := tmp_path / "key").touch(0o600)
    key.write_text("0123456789abcdef" * 4)
    wire.middle.run("ip link set lo up")
    start(RULES, ["in=lan", "out=wan"], "--metrics=9464", "--idle-sleep=1000", "--route",
          "--state-dir", tmp_path / "state", "--peer=127.0.0.2", "--peer-listen=127.0.0.1",
          "--peer-key", key, namespace=wire.middle)
    page = wire.middle.run([sys.executable, "-c", "import http.client as h; "
                            "c = h.HTTPConnection('127.0.0.1', 9464); "
                            "c.request('GET', '/metrics'); "
                            "print(c.getresponse().read().decode())"]).stdout
    served = set(re.findall(r"^# TYPE (\w+)", page, re.M))

    def named_in(path):
        return set(re.findall(r"\bweir_\w+", (root / path).read_text()))

    assert named_in("conf/dashboard.json") | named_in("conf/alerts.yml") <= served
    assert named_in("docs/monitoring.md") == served
    panels = json.loads((root / "conf/dashboard.json").read_text())["panels"]
    rules = [{"record": "panel", "expr": target["expr"].replace("$__rate_interval", "1m")}
             for panel in panels for target in panel["targets"]]
    (tmp_path / "panels.yml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    promtool("check", "rules", "--lint=none", tmp_path / "panels.yml")


def test_alerts_fire(root, promtool):
    promtool("check", "rules", "--lint-fatal", root / "conf/alerts.yml")
    promtool("test", "rules", Path(__file__).with_name("alerts_test.yml"))


def ask_telemetry(*commands):
    result = subprocess.run([sys.executable, "/usr/bin/dpdk-telemetry.py"], text=True,
                            input="\n".join(commands), capture_output=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stdout + result.stderr
    return [value for line in result.stdout.splitlines() for value in json.loads(line).values()]


def test_telemetry_has_the_same_figures(firewall):
    stats = firewall.ctl("stats")
    firewall.ctl("add", "--last", f'drop name "{"é" * 100}"')
    status, totals, drops, flows, lan, wan, link, queue, worker, rule, long, *rest = ask_telemetry(
        *(f"/weir/{command}" for command in (
            "status", "stats", "drops", "flows", "port,lan", "port,1", "link,wan", "queue,bulk",
            "worker,0", "rule,dns", "rule,2", "port,2", "port", "rule,none")))
    assert (status["rules"], status["ports"], totals["rx"], totals["tx"]) == (5, 2, 11, 9)
    assert drops == {reason.replace("-", "_"): count for reason, count in stats["drops"].items()}
    assert ([lan, wan], [queue], flows) == (stats["ports"], stats["queues"], stats["flows"])
    assert link["link"] == 1 and worker["idle_microseconds"] > 0 and rule["packets"] == 3
    assert long["name"] == (r"\xc3\xa9" * 16)[:124] and rest == [None] * 3


@pytest.fixture
def systemd(tmp_path_factory, monkeypatch):
    """Stands in for systemd's end of the notification socket."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as end:
        end.bind(str(tmp_path_factory.mktemp("sd") / "notify"))
        end.settimeout(PATIENCE)
        monkeypatch.setenv("NOTIFY_SOCKET", end.getsockname())
        monkeypatch.setenv("WATCHDOG_USEC", "40000")
        yield end


def hear(systemd, wanted):
    """Returns the messages before the one that holds `wanted`."""
    earlier = []
    while wanted not in (message := systemd.recv(4096).decode()):
        earlier.append(message)
    return earlier


def test_systemd_hears_the_life_cycle(systemd, start, monkeypatch):
    monkeypatch.delenv("WATCHDOG_USEC")
    firewall = start("forward\n", IDLE_PORTS, "--idle-sleep=200")
    assert hear(systemd, "READY=1") == ["STATUS=Forwarding with 1 rules, generation 1"]
    firewall.write_rules("nonsense\n")
    firewall.ctl("reload", status=1)
    assert hear(systemd, "the last reload failed") == []
    firewall.stop()
    assert hear(systemd, "STOPPING=1") == []


def test_one_stuck_worker_starves_the_watchdog(systemd, start, tmp_path):
    empty, pipe = write_pcap(tmp_path / "empty.pcap", []), tmp_path / "pipe"
    os.mkfifo(pipe)
    # The second worker blocks in its driver until the pipe is closed.
    with open(pipe, "r+b", buffering=0) as writer:
        writer.write(empty.read_bytes())
        firewall = start("drop", [f"net_pcap0,rx_pcap={empty},rx_pcap={pipe}"], "--workers=2",
                         "--idle-sleep=200")
        hear(systemd, "READY=1")
        wait_for(lambda: firewall.ctl("status")["uptime_seconds"] > 0.2)
        with pytest.raises(BlockingIOError):
            systemd.settimeout(0)
            systemd.recv(4096)
    systemd.settimeout(PATIENCE)
    for _ in range(3):
        hear(systemd, "WATCHDOG=1")


def test_systemd_accepts_the_unit(weir, root, tmp_path):
    if not Path("/usr/bin/systemd-analyze").exists():
        pytest.skip("systemd is not installed")
    unit = tmp_path / "weir.service"
    unit.write_text((root / "conf/weir.service.in").read_text().replace(
        "@bindir@", str(weir.path.parent)).replace("@confdir@", "/etc/weir"))
    result = subprocess.run(["systemd-analyze", "verify", "--man=no", unit], capture_output=True,
                            text=True)
    assert result.returncode == 0 and "weir" not in result.stderr, result.stderr
