#!/bin/bash
# ./dev sanitize [ARGS]: the tests under AddressSanitizer and UndefinedBehaviorSanitizer.
source scripts/test_tools.sh
configure
out=$PWD/build-sanitize

# gcc warns falsely about instrumented code, and the normal build has -Werror already.
[ -f "$out/build.ninja" ] || meson setup "$out" -Doptimization=g -Dwerror=false \
	-Db_sanitize=address,undefined -Dc_args='-g1 -w -fno-sanitize-recover=all' >&2
ninja -C "$out" >&2

# A report must not pass for a refusal, whose exit status is 1.
export ASAN_OPTIONS=exitcode=86 UBSAN_OPTIONS=exitcode=86:print_stacktrace=1 WEIR_BUILD=$out
export LSAN_OPTIONS=suppressions=$PWD/test/leaks.supp:print_suppressions=0
export WEIR_LINK_FLAGS=-fsanitize=address,undefined
exec "$PYTHON" -B -m pytest "$@"
