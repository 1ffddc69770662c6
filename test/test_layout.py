"""Dependencies in app/ point one way, and libweir is used through its installed header."""
import re

LAYERS = ["base", "packet", "rules/model", "rules/formats", "rules/compile", "rules/match",
          "rules/changes", "rules/analysis", "dataplane", "daemon", "tools", "cli"]
FIRST_WITH_DPDK = LAYERS.index("dataplane")


def layer_of(path):
    return next((i for i, layer in enumerate(LAYERS) if path.startswith(layer + "/")), None)


def faults(name, text):
    own = layer_of(name)
    if own is None:
        yield f"{name} is in no layer"
        return
    for header in re.findall(r'^#include "(.*)"', text, re.M):
        used = layer_of(header)
        if header != "weir.h" and (used is None or used > own):
            yield f"{name} includes {header}"
    if own < FIRST_WITH_DPDK and re.search(r"^#include <rte_", text, re.M):
        yield f"{name} includes DPDK"


def sources(folder):
    return {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*.[ch]")}


def test_each_folder_uses_only_those_before_it(root):
    files = sources(root / "app")
    assert len(files) > 100
    assert [fault for name, text in files.items() for fault in faults(name, text)] == []


def test_each_kind_of_fault_is_seen():
    text = '#include "daemon/log.h"\n#include "core/table.h"\n#include <rte_mbuf.h>\n'
    assert len(list(faults("rules/match/plan.c", text))) == 3
    assert list(faults("util/new.c", ""))


def test_no_two_headers_of_the_program_define_one_type(root):
    places = {}
    for name, text in sources(root / "app").items():
        for tag in re.findall(r"^(?:struct|union|enum) (\w+) \{", text * name.endswith(".h"), re.M):
            places.setdefault(tag, []).append(name)
    assert {tag: names for tag, names in places.items() if len(names) > 1} == {}
