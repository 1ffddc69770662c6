import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parent.parent / "datapath"))
from verdicts import Judge  # noqa: E402


@pytest.fixture
def judge(weir, replay, tmp_path):
    return Judge(weir, replay, tmp_path)
