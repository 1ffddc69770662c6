#!/bin/bash
# ./dev races [ARGS]: the tests that are marked `concurrent`, under ThreadSanitizer.
source scripts/test_tools.sh
configure
out=$PWD/build-races

# On x86, DPDK's rings otherwise rely on barriers that the sanitizer cannot see.
[ -f "$out/build.ninja" ] || meson setup "$out" -Doptimization=g -Dwerror=false \
	-Db_sanitize=thread -Dc_args='-g1 -w -DRTE_USE_C11_MEM_MODEL' >&2
# A unit test that starts a thread counts as marked.
mapfile -t threaded < <("$PYTHON" -B scripts/threaded_tests.py "$out")
ninja -C "$out" test/unit/faults/faulty_weir "${threaded[@]}" >&2

export TSAN_OPTIONS=exitcode=86:halt_on_error=1:suppressions=$PWD/test/races.supp
export WEIR_BUILD=$out WEIR_RACES=1
exec "$PYTHON" -B -m pytest -m concurrent -o python_files='test_*.py races.py' "$@"
