"""weir doctor, on made-up /sys and /proc trees."""
import subprocess

import pytest

NIC, OTHER = "0000:3b:00.0", "0000:3b:00.1"
CPU = "sys/devices/system/cpu"
NODE_PAGES = "sys/devices/system/node/node1/hugepages/hugepages-2048kB"


class Machine:
    """Two nodes of two cores with two threads each, set up well, with a NIC on node 1."""

    def __init__(self, weir, folder):
        self.weir, self.folder = weir, folder
        self.write({f"{CPU}/online": "0-7", f"{CPU}/isolated": "5,7", f"{CPU}/nohz_full": "5,7",
                    "proc/cpuinfo": "vendor_id\t: GenuineIntel\nflags\t: fpu sse",
                    "proc/cmdline": "ro quiet", "sys/class/iommu/dmar0": "",
                    "proc/mounts": "none /dev/hugepages hugetlbfs rw 0 0",
                    "sys/devices/system/node/node0/cpulist": "0-3",
                    "sys/devices/system/node/node1/cpulist": "4-7"})
        for cpu in range(8):
            self.write({f"{CPU}/cpu{cpu}/topology/thread_siblings_list": f"{cpu & ~1}-{cpu | 1}",
                        f"{CPU}/cpu{cpu}/cpufreq/scaling_governor": "performance"})
        for pool in (NODE_PAGES, "sys/kernel/mm/hugepages/hugepages-2048kB"):
            self.write({f"{pool}/nr_hugepages": 512, f"{pool}/free_hugepages": 512})
        self.add_nic(NIC, "vfio-pci")

    def write(self, files):
        """A value of None removes the file."""
        for name, value in files.items():
            path = self.folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink() if value is None else path.write_text(f"{value}\n")

    def add_nic(self, address, driver, files=()):
        device = f"sys/bus/pci/devices/{address}"
        self.write({f"{device}/{name}": value for name, value in
                    {"class": "0x020000", "numa_node": 1, **dict(files)}.items()})
        (self.folder / device / "driver").unlink(missing_ok=True)
        (self.folder / device / "driver").symlink_to(f"../../drivers/{driver}")

    def contents(self):
        return {path: path.is_file() and path.read_bytes() for path in self.folder.rglob("*")}

    def complaints(self, *options, status):
        """Each finding that is not ok, joined with its fix. The doctor must change nothing."""
        before = self.contents()
        lines = self.weir("doctor", "--root", self.folder, *options,
                          status=status).stdout.splitlines()
        assert self.contents() == before
        found = []
        for line, fix in zip(lines, lines[1:] + [""]):
            if line.startswith(("warn", "FAIL")):
                assert fix.lstrip().startswith("fix: "), line
                subprocess.run(["sh", "-n", "-c", fix.split("fix: ")[1]], check=True)
                found.append(" ".join((line + fix).split()))
        return found


@pytest.fixture
def machine(weir, tmp_path):
    return Machine(weir, tmp_path / "a [machine]")


def test_a_machine_that_is_set_up_well(machine):
    assert machine.complaints(status=0) == []
    assert machine.complaints("--port=lan=3B:00.0,rx_vec_en=1", "--cpus=5", status=0) == []


NO_IOMMU = {"sys/class/iommu/dmar0": None}


@pytest.mark.parametrize("files, options, status, expected", [
    ({f"{NODE_PAGES}/nr_hugepages": 6, f"{NODE_PAGES}/free_hugepages": 6}, [], 1,
     f"fix: echo 256 >/{NODE_PAGES}/nr_hugepages"),
    ({f"{NODE_PAGES}/free_hugepages": 56}, [], 0, f"fix: echo 712 >/{NODE_PAGES}/nr_hugepages"),
    ({"proc/mounts": "proc /proc proc rw 0 0"}, [], 0, "mount -t hugetlbfs"),
    (NO_IOMMU, [], 1, "intel_iommu=on iommu=pt"),
    ({**NO_IOMMU, "proc/cmdline": "ro intel_iommu=on"}, [], 1, "--firmware-setup"),
    ({**NO_IOMMU, "proc/cpuinfo": "vendor_id : AuthenticAMD"}, [], 1, "--firmware-setup"),
    ({**NO_IOMMU, "proc/cpuinfo": "flags : hypervisor"}, [], 1, "enable_unsafe_noiommu_mode"),
    ({**NO_IOMMU, "sys/module/vfio/parameters/enable_unsafe_noiommu_mode": "Y"}, [], 0,
     "can write to any memory"),
    ({f"{CPU}/isolated": "1,3", f"{CPU}/nohz_full": "1,3"}, [], 0, "-- -l 0,5,7"),
    ({f"{CPU}/isolated": ""}, [], 0, "isolcpus=7 nohz_full=7 rcu_nocbs=7"),
    ({f"{CPU}/isolated": "5"}, ["--cpus=7"], 0, "isolcpus=5,7 "),
    ({f"{CPU}/nohz_full": "(null)"}, [], 0, "CPU 5,7 still takes timer ticks"),
    ({f"{CPU}/isolated": "4-7", f"{CPU}/nohz_full": "4-7"}, ["--cpus=6-7"], 0,
     "shares a core with another worker fix: weir run --config /etc/weir/weir.conf -- -l 0,5,7"),
    ({f"{CPU}/cpu7/cpufreq/scaling_governor": "powersave"}, [], 0, "cpupower --cpu 7 "),
    ({}, ["--cpus=7-9"], 1, "CPU 8-9 is not online"),
    ({}, ["--port=3c:00.0"], 1, "no Ethernet device at 0000:3c:00.0"),
])
def test_each_fault_gets_one_finding(machine, files, options, status, expected):
    machine.write(files)
    finding, = machine.complaints(*options, status=status)
    assert expected in finding


def test_a_nic_of_the_kernel_is_bound_only_on_request(machine):
    machine.add_nic(NIC, "ixgbe", {"net/eth0/flags": "0x1003"})
    finding, = machine.complaints(status=0)
    assert f"weir doctor --port {NIC}" in finding and "devbind" not in finding
    finding, = machine.complaints("--port", NIC, status=1)
    assert "eth0, which is up" in finding and finding.endswith(f"--bind vfio-pci {NIC}")


def test_an_iommu_group_must_be_bound_whole(machine):
    machine.add_nic(NIC, "vfio-pci", {f"iommu_group/devices/{name}": "" for name in (NIC, OTHER)})
    machine.add_nic(OTHER, "ixgbe")
    finding, = machine.complaints(status=1)
    assert finding.endswith(f"--bind vfio-pci {OTHER}")


def test_cpus_beyond_dpdks_lcores_are_mapped(machine):
    machine.write({f"{CPU}/online": "0-255", "sys/devices/system/node/node1/cpulist": "128-255",
                   f"{CPU}/isolated": "1,3", f"{CPU}/nohz_full": "1,3"})
    finding, = machine.complaints(status=0)
    assert finding.endswith("-- --lcores 0@0,1@254,2@255")


def test_the_default_worker_is_on_the_nics_node(machine):
    machine.add_nic(NIC, "vfio-pci", {"numa_node": 0})
    machine.write({f"{CPU}/isolated": "",
                   **{f"{NODE_PAGES.replace('node1', 'node0')}/{name}_hugepages": 512
                      for name in ("nr", "free")}})
    finding, = machine.complaints(status=0)
    assert "CPU 3 is not isolated" in finding


@pytest.mark.parametrize("package", ["intel/ice/ddp/ice.pkg", "updates/intel/ice/ddp/ice.pkg.xz",
                                     "intel/ice/ddp/ice-0123456789abcdef.pkg"])
def test_ice_needs_its_ddp_package(machine, package):
    machine.add_nic(NIC, "vfio-pci", {"vendor": "0x8086", "device": "0x1592"})
    machine.write({"lib/firmware/intel/ice/ddp/ice-1.3.30.0.pkg": ""})
    finding, = machine.complaints(status=1)
    assert "DDP package" in finding
    machine.write({f"lib/firmware/{package}": ""})
    assert machine.complaints(status=0) == []


def test_mlx5_needs_neither_binding_nor_an_iommu(machine):
    machine.add_nic(NIC, "mlx5_core")
    machine.write(NO_IOMMU)
    assert machine.complaints("--port", NIC, status=0) == []


@pytest.mark.parametrize("option", ["--port=eth0", "--port=3b:00", "--port=3b:00.8", "--port=3b",
                                    "--cpus=", "--cpus=3-1", "--cpus=1,", "--cpus=99999"])
def test_bad_usage(weir, option):
    assert "is not a" in weir("doctor", option, status=2).stderr


def test_a_root_without_sysfs(weir, tmp_path):
    assert str(tmp_path) in weir("doctor", "--root", tmp_path, status=1).stderr


def test_this_machine(weir):
    topics = {line.split()[1] for line in weir("doctor", status=None).stdout.splitlines()}
    assert topics >= {"hugepages", "iommu", "driver", "numa", "cores"}
