"""`weir run`: ports, replay, options, the configuration file and bad input."""
import json
import os
import random
import re
import signal
from pathlib import Path

import pytest

from harness import wait_for, write_pcap, read_pcap
from traffic import IDLE_PORTS, Probe, looping_ports, udp

ALL = "default forward\n"
NULL_PORT = "--port=net_null0,no-rx=1"


@pytest.fixture
def rules(tmp_path):
    (tmp_path / "all.rules").write_text(ALL)
    return tmp_path / "all.rules"


def test_replay_keeps_bytes_and_order(replay):
    draw = random.Random(1)
    ports = [draw.choice((53, 80, 23)) for _ in range(5000)]
    frames = [udp(port, payload=draw.randbytes(draw.choice((0, 18, 1472, 8000)))) for port in ports]
    out, counters = replay("drop proto udp to any port 23\nforward proto udp\n", frames)
    assert out == [frame for frame, port in zip(frames, ports) if port != 23]
    assert counters == {"rx": 5000, "tx": len(out), "drops": {"rule": ports.count(23)}}


def test_a_frame_that_the_pcap_driver_would_clip_is_dropped(replay):
    frames = [udp(53, payload=bytes(size - 28)) for size in (16106, 16107, 65000)]
    assert replay(ALL, frames) == (frames[:1], {"rx": 3, "tx": 1, "drops": {"too-big": 2}})


def test_ports_pair_up_and_the_odd_one_reflects(start, tmp_path):
    ports = [f"net_pcap{i},rx_pcap={write_pcap(tmp_path / f'in{i}', [udp(i)])},"
             f"tx_pcap={tmp_path / f'out{i}'}" for i in range(5)]
    start(ALL, ports, "--exit-idle=0.1").wait()
    assert [read_pcap(tmp_path / f"out{i}") for i in range(5)] == [
        [udp(i)] for i in (1, 0, 3, 2, 4)]


def test_workers_beyond_a_ports_queues_stay_unused(replay):
    assert replay(ALL, [udp(1), udp(2)], "--workers=3", "--", "--in-memory")[0] == [udp(1), udp(2)]


def test_next_hop_rewrites_both_addresses(replay):
    (frame,), _ = replay(ALL, [udp(1)], "--next-hop=wan=02:aa:bb:cc:dd:ee")
    assert frame[:6].hex() == "02aabbccddee"
    assert frame[6:12] != udp(1)[6:12] and frame[12:] == udp(1)[12:]


def test_non_ip_options(replay):
    arp, lldp, mpls, other = frames = [
        bytes(12) + bytes.fromhex(kind) + bytes(46) for kind in ("0806", "88cc", "8847", "88b5")]
    assert replay(ALL, frames)[0] == [arp]
    assert replay(ALL, frames, "--drop-arp", "--allow-ethertype=lldp,0x88b5")[0] == [lldp, other]


def test_log_lines(replay, tmp_path):
    rules = 'drop proto udp to any port 23 log name "a \\"b\\""\n'
    replay(rules, [udp(23), udp(24)], "--log-file", tmp_path / "json", "--log-format=json")
    line, = map(json.loads, (tmp_path / "json").read_text().splitlines())
    assert line.pop("source").endswith("test.rules:1") and line.pop("time").endswith("Z")
    assert line == {"action": "drop", "in": "lan", "proto": "udp", "src": "10.0.0.1", "length": 42,
                    "dst": "10.0.0.2", "src_port": 4000, "dst_port": 23, "name": 'a "b"'}

    replay(rules, [udp(23)] * 500, "--log-file", tmp_path / "text", "--log-rate=10")
    text = (tmp_path / "text").read_text()
    assert 'dst_port=23 length=42' in text and 'name="a \\"b\\""\n' in text
    omitted = sum(map(int, re.findall(r"omitted=(\d+)", text)))
    assert omitted and omitted + text.count("action=drop") == 500


@pytest.mark.concurrent
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_stop_under_load_accounts_for_every_packet(start, tmp_path, how):
    rules = "class slow rate 1mbit\nqueue slow proto udp to any port 1\nforward proto udp\n"
    firewall = start(rules, looping_ports(tmp_path, [udp(1), udp(2)], 3), "--workers=3")
    wait_for(lambda: all(worker["rx"] for worker in firewall.ctl("stats")["workers"]))
    assert firewall.stop(how)["tx"] > 0
    assert not firewall.socket.exists()


def test_idle_workers_sleep(start):
    firewall = start(ALL, IDLE_PORTS, "--idle-sleep=1000")

    def naps():
        tasks = Path(f"/proc/{firewall.process.pid}/task").glob("*/status")
        return sum(int(re.search(r"\nvoluntary_ctxt_switches:\s*(\d+)", text)[1])
                   for text in map(Path.read_text, tasks) if "worker" in text.splitlines()[0])

    wait_for(lambda: naps() > 50, "a worker to sleep")


@pytest.mark.parametrize("workers, driver", [(1, "net_af_xdp"), (2, "net_af_packet")])
def test_ping_and_iperf_between_namespaces(start, wire, workers, driver):
    firewall = start("drop proto tcp to any port 5202\nforward proto tcp\nforward proto icmp\n",
                     wire.ports, f"--workers={workers}", "--idle-sleep=200", namespace=wire.middle)
    assert firewall.ctl("status")["ports"][0]["driver"] == driver
    wire.left.run(f"ping -c 3 -i 0.01 -w 30 {wire.RIGHT}")
    for port in (5201, 5202):
        wire.right.start("iperf3", "--server", "--port", port)
        wire.right.wait_for_listener(port)
    wire.left.run(f"iperf3 --client {wire.RIGHT} --port 5201 --bytes 5M")
    refused = wire.left.run(f"iperf3 --client {wire.RIGHT} --port 5202 --connect-timeout 200",
                            check=False)
    assert "unable to connect" in refused.stdout + refused.stderr
    counters = firewall.stop()
    assert counters["tx"] > 1000 and counters["drops"]["rule"] >= 1
    assert "promiscuity 0" in wire.middle.run("ip -d link show lan").stdout


def test_jumbo_frames_on_kernel_interfaces(start, make_wire):
    wire = make_wire(mtu=9000)
    start(ALL, wire.ports, "--idle-sleep=200", namespace=wire.middle)
    assert Probe(wire)(udp(1, payload=bytes(8972))) == [True]


def test_link_down_and_up_and_a_restart_after_a_kill(start, wire):
    start(ALL, wire.ports, "--idle-sleep=200", namespace=wire.middle).kill()
    firewall = start(ALL, wire.ports, "--idle-sleep=200", namespace=wire.middle)
    wire.right.run("ip link set eth0 down")
    firewall.wait_for_log("port wan: link down")
    wire.left.run(f"ping -c 1 -W 0.05 {wire.RIGHT}", check=False)
    wait_for(lambda: firewall.ctl("stats")["drops"]["link-down"])
    wire.right.run("ip link set eth0 up")
    firewall.wait_for_log("port wan: link up")
    assert Probe(wire)(udp(1)) == [True]
    firewall.stop()


@pytest.mark.parametrize("options, message", [
    (["--rules=missing.rules", NULL_PORT], "missing.rules: cannot read it: No such file"),
    (["--rules=bad.rules", NULL_PORT], "bad.rules:2:15: "),
    (["--port=nosuch0"], "port 0 (nosuch0): unknown device"),
    (["--port=net_nosuch0,a=1"], "(net_nosuch0,a=1): DPDK cannot open this device"),
    (["--port=net_pcap0,rx_pcap=missing.pcap"], "missing.pcap"),
    (["--port=fffe:fe:1f.7"], "no PCI device fffe:fe:1f.7"),
    (["--port=a=net_null0", "--port=a=net_null1"], "two ports are named a"),
    (["--port=net_null0", "--port=net_null0,size=64"], "name the same device"),
    ([NULL_PORT, "--next-hop=x=02:00:00:00:00:01"], "no such port"),
    ([NULL_PORT, "--max-memory=1K"], "memory"),
    ([NULL_PORT, "--", "--no-huge", "-m", "16"], "too little memory for"),
    ([NULL_PORT, "--workers=2", "--", f"-l{min(os.sched_getaffinity(0))}"], "worker needs one"),
    ([NULL_PORT, "--", "--nonsense"], "cannot start DPDK"),
    ([NULL_PORT, "--socket=bad.rules"], "is not a socket"),
    ([NULL_PORT, "--socket-group=no-such-group"], "no group 'no-such-group'"),
    ([NULL_PORT, "--log-file=missing/log"], "missing/log: cannot open"),
])
def test_bad_input_names_place_and_cause(weir, rules, options, message):
    rules.write_text("forward proto udp\n")
    (rules.parent / "bad.rules").write_text("forward proto udp\nforward proto tpc\n")
    result = weir("run", "--rules", rules, "--socket=weir.sock", *options, status=1,
                  cwd=rules.parent)
    assert message in result.stderr and "ready" not in result.stderr


@pytest.mark.parametrize("options", [[], [NULL_PORT, "--workers=0"], [NULL_PORT, "--mtu=1"],
                                     [NULL_PORT, "--allow-ethertype=0x0800"]])
def test_bad_usage(weir, rules, options):
    assert "--help" in weir("run", "--rules", rules, *options, status=2).stderr


def test_config_file_and_overrides(weir, rules, tmp_path):
    capture = write_pcap(tmp_path / "in.pcap", [udp(1)])
    config = tmp_path / "weir.conf"
    config.write_text(f"[run]\r\n  Rules = all.rules # beside this file\r\nsocket = \"w.sock\"\r\n"
                      f"port = a=net_pcap0,rx_pcap={capture}\r\nexit-idle = 0.1\r\n"
                      f"default = drop\r\neal = --no-huge -m 256", encoding="utf-16")
    assert re.search(r"^drop default +1$", weir("run", "--config", config).stdout, re.M)
    output = weir("run", f"--port=b=net_pcap0,rx_pcap={capture}", "--default=forward",
                  "--config", config).stdout
    assert re.search(r"^b +1 +1 ", output, re.M) and "\na " not in output


@pytest.mark.parametrize("text, message", [
    ("\nwokers = 2", ":2:1: unknown key 'wokers'; did you mean 'workers'?"),
    ("workers = many", ":1:11: workers: 'many' is not"),
    ("[ports]\nport = x", ":2:1: unknown section [ports]"),
    ("drop-arp", ":1:1: expected KEY = VALUE"),
])
def test_config_errors(weir, tmp_path, text, message):
    (tmp_path / "weir.conf").write_text(text)
    assert message in weir("run", "--config", tmp_path / "weir.conf", status=1).stderr


def test_shipped_config_has_every_option(weir, root, tmp_path):
    options = set(re.findall(r"^  --([a-z-]+)", weir("run", "--help").stdout, re.M))
    text = (root / "conf" / "weir.conf").read_text()
    assert set(re.findall(r"^#?([a-z-]+) =", text, re.M)) == options - {"help", "config"}
    result = weir("run", "--config", root / "conf" / "weir.conf", "--exit-idle=0.05",
                  *(f"--port={port}" for port in IDLE_PORTS), "--socket", tmp_path / "weir.sock")
    assert "ready: " in result.stderr
