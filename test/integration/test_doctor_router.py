"""weir doctor --route, on made-up /sys and /proc trees."""
import pytest

from test_doctor import Machine

READY = {"sys/class/misc/tun/dev": "10:200", "proc/sys/net/ipv6/conf/all/forwarding": 1,
         "proc/sys/net/ipv4/neigh/default/gc_thresh3": 16384, "sys/class/net/red/uevent": ""}


@pytest.mark.parametrize("files, status, expected", [
    ({}, 0, None),
    ({"sys/class/misc/tun/dev": None}, 1, "modprobe tun"),
    ({"proc/sys/net/ipv6/conf/all/forwarding": 0}, 0, "forwarding=1"),
    ({"proc/sys/net/ipv4/neigh/default/gc_thresh3": 1024}, 0, "at most 1024 neighbours"),
    ({"sys/class/net/red/uevent": "DEVTYPE=vrf\nINTERFACE=red"}, 0, "the VRF red"),
])
def test_a_router_has_findings_of_its_own(weir, tmp_path, files, status, expected):
    machine = Machine(weir, tmp_path)
    machine.write(READY)
    machine.write(files)
    assert machine.complaints(status=0) == []
    assert [expected in line for line in machine.complaints("--route", status=status)] == [
        True] * bool(expected)
