"""A pair with keepalived loses its active box under 1,000 translated connections."""
import contextlib

import pytest

from harness import can_make_namespaces
from pair import Pair


@pytest.mark.skipif(not can_make_namespaces(), reason="network namespaces need root")
def test_no_connection_is_lost_in_a_failover_on_the_way_back_or_in_a_restart(weir, root, tmp_path):
    with contextlib.ExitStack() as stack:
        pair = Pair(stack, weir.path, root / "conf", tmp_path)
        pair.connect(1000)
        pair.talk()
        for _ in ("over", "back"):
            assert pair.fail_over() < 3
            pair.talk()
        for box in pair.boxes:
            box.weir.stop()

        # With its peer gone, a box has only what it saved.
        pair.boxes[0].start_weir()
        pair.wait_for_traffic()
        pair.talk()
