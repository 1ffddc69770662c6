"""Prints the unit test programs of a build folder whose sources start a thread."""
import json
import sys
from pathlib import Path

build = Path(sys.argv[1])
for target in json.loads((build / "meson-info/intro-targets.json").read_text()):
    sources = [Path(name) for group in target["target_sources"]
               for name in group.get("sources", [])]
    if target["name"].startswith("test_") and any(
            "pthread_create" in source.read_text() for source in sources):
        print(Path(target["filename"][0]).relative_to(build))
