"""Fixtures for every test: the built program and the optional public data."""
import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
BUILD = Path(os.environ.get("WEIR_BUILD", ROOT / "build")).resolve()
# The only reasons for which CI lets a test be skipped.
EXCUSES = ("no public data in ../shared", "the hardware has no")


class Weir:
    """Runs the program to its end, and checks the exit status."""

    # The second tells ThreadSanitizer what it cannot see of DPDK.
    path = BUILD / ("test/unit/faults/faulty_weir" if "WEIR_RACES" in os.environ else "app/weir")

    def __call__(self, *arguments, status=0, timeout=120, **options):
        result = subprocess.run([self.path, *map(str, arguments)], capture_output=True,
                                text=True, errors="replace", timeout=timeout, **options)
        assert result.returncode in ((0, 1, 2) if status is None else (status,)), result.stderr
        return result


@pytest.fixture(scope="session")
def weir():
    return Weir()


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def build():
    return BUILD


@pytest.fixture(scope="session")
def shared():
    """The folder of public rulesets and captures beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("no public data in ../shared")
    return folder


def pytest_generate_tests(metafunc):
    if "unit_program" in metafunc.fixturenames:
        programs = sorted(p for p in (BUILD / "test").glob("test_*") if p.is_file())
        assert programs, f"no unit tests are built in {BUILD}"
        metafunc.parametrize("unit_program", programs, ids=lambda p: p.name)


def pytest_collection_modifyitems(items):
    """The unit tests take longest, so in a parallel run they must start first."""
    items.sort(key=lambda item: "unit_program" not in item.fixturenames)


def refuse_skip(report):
    if report.skipped and "WEIR_NO_SKIPS" in os.environ and not any(
            excuse in str(report.longrepr) for excuse in EXCUSES):
        report.outcome, report.longrepr = "failed", f"CI allows no such skip: {report.longrepr}"
        vars(report).pop("wasxfail", None)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    refuse_skip((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    refuse_skip((yield).get_result())


def pytest_unconfigure(config):
    if hasattr(config, "workerinput"):
        return
    stats = config.pluginmanager.get_plugin("terminalreporter").stats
    passed, failed, errors, skipped = (
        len(stats.get(kind, [])) for kind in ("passed", "failed", "error", "skipped"))
    print(f"{passed} passed, {failed + errors} failed" + (f", {skipped} skipped" * bool(skipped)))
