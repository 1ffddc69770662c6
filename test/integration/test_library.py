"""The program in docs/library.md, against the built library. ./dev deb --check installs it."""
import os
import re
import subprocess


def test_the_manuals_program(root, build, tmp_path):
    program, = re.findall(r"```c\n(.*?)```", (root / "docs/library.md").read_text(), re.S)
    (tmp_path / "example.c").write_text(program)
    library = build / "classifiers"
    subprocess.run(["cc", "-Wall", "-Werror", *os.environ.get("WEIR_LINK_FLAGS", "").split(),
                    "example.c", f"-I{root / 'classifiers'}",
                    f"-L{library}", f"-Wl,-rpath,{library}", "-lweir"], cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "a.out"], text=True).split() == ["0", "1", "-1"]


def test_the_library_exports_its_header_and_no_more(root, build):
    declared = re.findall(r"^WEIR_API .*?(\w+)\(", (root / "classifiers/weir.h").read_text(), re.M)
    exported = subprocess.check_output(["nm", "--dynamic", "--defined-only", "--just-symbols",
                                        build / "classifiers/libweir.so"], text=True)
    assert sorted(exported.split()) == sorted(declared)
