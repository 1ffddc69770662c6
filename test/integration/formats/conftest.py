"""Fixtures that compare a file of any format with native rules, by `weir diff`."""
import pytest


@pytest.fixture
def equals(weir, tmp_path):
    """Checks the source, and what convert makes of it. Returns the warnings."""
    def check(source, native, *options):
        (tmp_path / "source").write_bytes(source if isinstance(source, bytes) else source.encode())
        (tmp_path / "native").write_text(native + "\n")
        converted = weir("convert", "source", *options, cwd=tmp_path)
        (tmp_path / "converted").write_text(converted.stdout)
        for name in ("native", "converted"):
            result = weir("diff", "source", name, *options, cwd=tmp_path, status=None)
            assert result.returncode == 0, result.stdout + result.stderr + converted.stdout
        return converted.stderr

    return check


@pytest.fixture
def refuses(weir, tmp_path):
    def check(source, *options):
        (tmp_path / "source").write_text(source)
        return weir("check", "source", *options, cwd=tmp_path, status=1).stderr

    return check
