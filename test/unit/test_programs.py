"""Runs each cmocka program, so that one command and one count cover all tests."""
import subprocess

import pytest


@pytest.mark.concurrent
def test_unit(unit_program, tmp_path):
    result = subprocess.run([unit_program], cwd=tmp_path, capture_output=True, text=True,
                            errors="replace", timeout=900)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "[  PASSED  ]" in result.stdout + result.stderr
    assert "[  SKIPPED ]" not in result.stdout + result.stderr
