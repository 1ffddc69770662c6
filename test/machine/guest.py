"""A QEMU guest with two NUMA nodes, an IOMMU and two NICs whose cables end in the test."""
import re
import shutil
import socket
import struct
import subprocess
from pathlib import Path

PATIENCE = 300
# Node 1 has the NICs, and neither the lowest CPU nor the highest.
NEAR_CPUS = {1, 2}
NICS = ("0000:41:00.0", "0000:42:00.0")
MODULES = ("irqbypass", "vfio", "vfio_iommu_type1", "vfio_virqfd", "vfio-pci-core", "vfio-pci")
DRIVERS = ("bus_pci", "bus_vdev", "mempool_ring", "net_e1000")
INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mkdir -p /proc /sys /dev /tmp /var/run /run
mount -t proc proc /proc; mount -t sysfs sysfs /sys; mount -t devtmpfs dev /dev
mkdir /dev/hugepages; mount -t hugetlbfs -o pagesize=2M none /dev/hugepages
for module in {modules}; do insmod /modules/$module.ko; done
stty -F /dev/ttyS1 raw -echo
exec <>/dev/ttyS1 >&0 2>&0
echo "= 0"
while read -r line; do (eval "$line") </dev/null; echo "= $?"; done
"""


def copy(source, root, target=None):
    target = root / str(target or source).lstrip("/")
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, target)


def make_initramfs(folder, kernel, program):
    root = folder / "root"
    drivers = [path for name in DRIVERS
               for path in Path("/usr/lib").glob(f"*/dpdk/pmds-*/librte_{name}.so*")]
    libraries = subprocess.check_output(["ldd", program, *drivers], text=True)
    for path in {*drivers, *re.findall(r"\s(/\S+) \(", libraries)}:
        # DPDK must see that two names are one library.
        real, link = Path(path).resolve(), root / str(path).lstrip("/")
        copy(real, root)
        if not link.exists():
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(real)
    copy(program, root, "bin/weir")
    copy("/bin/busybox", root)
    for name in MODULES:
        for path in kernel.rglob(f"{name}.ko"):
            copy(path, root, f"modules/{name}.ko")
    (root / "init").write_text(INIT.format(modules=" ".join(MODULES)))
    (root / "init").chmod(0o755)
    subprocess.run("find . | cpio --quiet -o -H newc >../initramfs", shell=True, cwd=root,
                   check=True)
    return folder / "initramfs"


class Guest:
    def __init__(self, folder, kernel, program):
        pairs = [socket.socketpair() for _ in range(3)]
        shell, *self.cables = (ours for ours, _ in pairs)
        theirs = [end.fileno() for _, end in pairs]
        command = f"""qemu-system-x86_64 -nodefaults -display none -no-reboot -accel tcg -cpu max
            -machine q35,kernel-irqchip=split -device intel-iommu,intremap=on,aw-bits=48
            -smp 4,sockets=4 -m 4G
            -object memory-backend-ram,id=far,size=1G -numa node,cpus=0,cpus=3,memdev=far
            -object memory-backend-ram,id=near,size=3G -numa node,cpus=1-2,memdev=near
            -device pxb-pcie,id=socket1,bus_nr=64,numa_node=1
            -serial file:console -chardev socket,id=shell,fd={theirs[0]} -serial chardev:shell"""
        for i in range(2):
            command += f""" -device pcie-root-port,id=slot{i},bus=socket1,chassis={i}
                -netdev socket,id=cable{i},fd={theirs[1 + i]}
                -device e1000e,bus=slot{i},netdev=cable{i},romfile="""
        self._process = subprocess.Popen(
            [*command.split(), "-kernel", next(kernel.glob("boot/vmlinuz-*")),
             "-initrd", make_initramfs(folder, kernel, program), "-append",
             "console=ttyS0 panic=-1 mitigations=off intel_iommu=on iommu=pt "
             "hugepagesz=1G hugepages=1:1"], cwd=folder, pass_fds=theirs)
        for ours, end in pairs:
            ours.settimeout(PATIENCE)
            end.close()
        self._shell = shell.makefile("rw", errors="replace")

    def answer(self, check=True):
        text = ""
        while not (end := re.search(r"= (\d+)\n$", text)):
            assert (line := self._shell.readline()), "the guest has stopped"
            text += line
        assert not check or end[1] == "0", text
        return text[:end.start()]

    def run(self, command, check=True):
        print(command, file=self._shell, flush=True)
        return self.answer(check)

    def send(self, frame):
        self.cables[0].sendall(struct.pack("!I", len(frame)) + frame)

    def receive(self):
        length, = struct.unpack("!I", self.cables[1].recv(4, socket.MSG_WAITALL))
        return self.cables[1].recv(length, socket.MSG_WAITALL)

    def close(self):
        self._process.kill()
        self._process.wait()
