#!/usr/bin/env bats
# The simulator's slice. `make check-sim SEEDS=FIRST-LAST` runs more.

load ../helpers

# sim PLAIN_SEEDS SANITIZED_SEEDS OPTION...: sanitizers cost thirty times the time.
sim() {
	local seeds=$1
	[[ ${SHALE_BUILD_KIND:-} == sanitized ]] && seeds=$2
	"$SHALE_BUILD/tests/sim/shale-sim" "${@:3}" "$seeds"
}

# sweep MODE PLAIN_SEEDS
sweep() {
	local steps=()
	[[ ${SHALE_BUILD_KIND:-} == sanitized ]] && steps=(--step 150-165)
	sim "$2" 5 --mode "$1" "${steps[@]}"
}

@test "pools outlive random work, faults and power cuts" {
	sim 1-200 201-220
}

@test "the power may fail after any device operation" {
	sweep cut 1-4
}

@test "any device operation may fail" {
	sweep fail 1-2
}

@test "any allocation may fail" {
	sweep fail-allocation 1
}

@test "a seed replays exactly, whatever ran before it" {
	run -0 sim 1-3 1-3 --digest
	local expected=${lines[2]}
	[[ $expected == 3:* && ${lines[1]#2:} != "${expected#3:}" ]]
	run -0 sim 3 3 --digest --trace
	grep -qxF "$expected" <<<"$output"
}

@test "a bad range of seeds is refused" {
	run -2 sim 5-1 5-1
	[[ $output == usage:* ]]
}

# bats test_tags=plain-only
@test "each bug that is put into the engine is caught" {
	"$BATS_TEST_DIRNAME/mutate"
}
