#!/bin/bash
# ./dev fuzz [TARGET] [SECONDS]. The corpus stays in build-fuzz/, so each run goes on from the last.
source scripts/common.sh
out=$PWD/build-fuzz

# Each target's largest input in bytes, and the files whose line coverage it answers for.
declare -A targets=(
	[cache]="1024 classifiers/cache/files.c"
	[cisco]="2048 app/rules/formats/cisco/*.c"
	[nftables]="4096 app/rules/formats/nftables/*.c app/rules/formats/nftables/script/*.c"
	[classbench]="512 app/rules/formats/classbench/classbench.c"
	[config]="1024 $(echo app/cli/{run_config,run_options,non_ip_options,address_options}.c)"
	[control]="1024 $(echo app/daemon/{api/requests,api/json_parse,state/journal_json}.c)"
	[engines]="512 $(echo classifiers/{forest,gfilter,rbrp,hdcuts,flcbv,dimcut,ipv6}/*.c)"
	[iptables]="2048 app/rules/formats/iptables/*.c"
	[native]="2048 $(echo app/rules/formats/{native/*,lists/*,addresses,values,reader}.c)"
	[packets]="4096 $(echo app/packet/{parse,ip}.c app/dataplane/{inspect,fragment/*,flow/{flow_key,track,tcp}}.c \
		app/tools/capture/reader.c)"
	[state]="1024 $(echo app/daemon/{state/state_file,api/json_parse,state/journal_json}.c)"
	[trace]="2048 app/tools/gen/trace.c"
)
mapfile -t chosen < <(printf '%s\n' "${!targets[@]}" | sort)
if [[ $# -gt 0 && -n $1 && -v targets[$1] ]]; then
	chosen=("$1")
	shift
fi
seconds=${1:-300}
if [[ $# -gt 1 || ! $seconds =~ ^[0-9]+$ ]]; then
	echo "Usage: ./dev fuzz [TARGET] [SECONDS]. The targets are: ${chosen[*]}" >&2
	exit 2
fi

need clang llvm libclang-rt-dev
configure
flags='-gline-tables-only -fno-sanitize-recover=all -fsanitize=fuzzer-no-link'
# An empty vector ends at NULL + 0, which only clang reports. ./dev sanitize has gcc's own check.
flags+=' -fno-sanitize=pointer-overflow'
[ -f "$out/build.ninja" ] || CC="$(command -v ccache || true) clang" meson setup "$out" \
	-Dfuzz=true -Doptimization=1 -Dwerror=false -Db_sanitize=address,undefined -Db_lundef=false \
	-Dc_args="$flags -fprofile-instr-generate -fcoverage-mapping" \
	-Dc_link_args=-fprofile-instr-generate >&2
ninja -C "$out" test/fuzz/fuzz >&2

# The targets write small files all the time, so their folders are in memory.
TMPDIR=$(mktemp -d -p /dev/shm)
trap 'rm -rf "$TMPDIR"' EXIT
export TMPDIR ASAN_OPTIONS=quarantine_size_mb=32 UBSAN_OPTIONS=print_stacktrace=1

# run TARGET OPTION...: fuzzes from the corpus, the seeds and the findings.
run() {
	local work=$out/targets/$1 folder inputs=()
	for folder in "$PWD"/test/fuzz/{seeds,findings}/"$1"; do
		[ ! -d "$folder" ] || inputs+=("$folder")
	done
	LLVM_PROFILE_FILE=$work/profile.raw "$out/test/fuzz/fuzz" --target="$1" -timeout=60 \
		-artifact_prefix="$work/" "${@:2}" "$work/corpus" "${inputs[@]}" \
		>"$work/log" 2>&1
}

# coverage TARGET FILE...: prints the share of the files' lines that ran, and saves each file's.
coverage() {
	local work=$out/targets/$1
	llvm-profdata merge -sparse -o "$work/profile" "$work/profile.raw"
	llvm-cov report "$out/test/fuzz/fuzz" -instr-profile="$work/profile" \
		-show-region-summary=false -show-branch-summary=false |
		grep -wFf <(printf '%s\n' "${@:2}") | tee "$work/files" |
		awk '{ lines += $5; missed += $6 }
			END { printf "%.1f%% of %d lines", 100 - 100 * missed / lines, lines }'
}

status=0
TIMEFORMAT='%R %U %S'
for target in "${chosen[@]}"; do
	work=$out/targets/$target
	read -r largest patterns <<<"${targets[$target]}"
	# shellcheck disable=SC2206 # The patterns are meant to be split and expanded.
	files=($patterns)
	mkdir -p "$work/corpus"
	# The words in the parser's own string literals are the dictionary.
	{ printf '%s\n' '"\x0a====\x0a"' && grep -ohE '"[-A-Za-z0-9_.:/*@ ]{2,30}"' "${files[@]}" \
		app/packet/names.c; } | sort -u >"$work/words"
	limit=-max_total_time=$seconds
	[ "$seconds" != 0 ] || limit=-runs=0
	echo "Fuzzing $target for $seconds s; the log is $work/log" >&2
	if { time run "$target" "$limit" -max_len="$largest" -dict="$work/words"; } 2>>"$work/times"; then
		result=$(coverage "$target" "${files[@]}")
	else
		tail -n 60 "$work/log" >&2
		result=FAILED
		status=1
	fi
	awk -v target="$target" -v result="$result" '{ wall += $1; cpu += $2 + $3 } END {
		printf "%-10s  %s, after %d s in all (%d s of CPU)\n", target, result, wall, cpu }' \
		"$work/times"
done
exit $status
