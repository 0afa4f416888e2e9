#!/usr/bin/env bats
# The engine on drives with modelled timing. No figure here depends on the machine.

load ../helpers

timed() {
	"$SHALE_BUILD/tests/timed/shale-timed" "$@"
}

@test "a slow shingled replacement is written in order, and kept however long it stalls" {
	run -0 timed shingled
	read -r stalls _ written_kib _ <<<"$output"
	((stalls > 20 && written_kib >= 8192))
}

@test "writes that are queued when a cache device goes keep their redundancy" {
	timed caches
}

# bats test_tags=plain-only
@test "a modelled rebuild reaches 70% of the speed of a copy" {
	run -0 timed rebuild
	awk '{ exit !($NF >= 0.7) }' <<<"$output"
}

# bats test_tags=plain-only
@test "the model gives the ZN540's figures, and the default of zone-append follows its verdict" {
	run -0 "$SHALE_SOURCE/tests/bench/append"
	[[ ${lines[1]} == *'zone, 4 KiB '*' 338 '*' 542 '* ]]
	local verdict=${lines[-1]##* }
	SHALE_ROOT=$BATS_TEST_TMPDIR run -0 shale config check
	[[ $output == *"zone-append = $verdict"* ]]
}
