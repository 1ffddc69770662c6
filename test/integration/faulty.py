"""The switches of test/unit/faults/faulty_weir.c."""
import ctypes
import mmap


class Switches(ctypes.Structure):
    _fields_ = [(name, ctypes.c_long)
                for name in ("allocation_countdown", "no_grace", "empty_pool", "reset", "removal")]


def make_switches(path):
    path.write_bytes(bytes(Switches()))
    with open(path, "r+b") as file:
        return Switches.from_buffer(mmap.mmap(file.fileno(), 0))
