#!/usr/bin/env bats
# The simulator's slice. `make soak` and `make check-mutants` run more.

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
	local marks=(--marks)
	[[ ${SHALE_BUILD_KIND:-} == sanitized ]] && marks=()
	sim 1-300 301-320 "${marks[@]}"
}

@test "so do pools of wide stripes, real zones and many volumes" {
	sim 1-40 1-2 --mode large
}

# bats test_tags=plain-only
@test "a slice that misses a mark fails" {
	run -1 sim 1 1 --marks
	[[ $output == *"NEVER REACHED"* ]]
}

@test "a task that goes on for too long fails its run" {
	run -1 sim 1 1 --stretch 100
	[[ $output == *"stall: a task did"* ]]
}

@test "every fault that was fixed stays fixed" {
	local case
	for case in "$BATS_TEST_DIRNAME"/cases/*.case; do
		sim 1-50 1-2 --script "$case"
	done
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

@test "a saved run replays exactly" {
	run -0 sim 3 3 --digest --save "$BATS_TEST_TMPDIR/3.case"
	local expected=${lines[0]##* }
	run -0 "$SHALE_BUILD/tests/sim/shale-sim" --digest --script "$BATS_TEST_TMPDIR/3.case"
	[[ $expected =~ ^[0-9a-f]{8,}$ && ${lines[0]##* } == "$expected" ]]
}

@test "the manual's script runs, and strikes its mark" {
	sed -n '/^design data/,/^verify/p' "$BATS_TEST_DIRNAME/../../docs/simulator.md" >"$BATS_TEST_TMPDIR/case"
	run -0 sim 1 1 --trace --script "$BATS_TEST_TMPDIR/case"
	[[ $output == *"AT copies-written: power"* ]]
}

@test "a script with an unknown step is refused" {
	printf '%s\n' design dance >"$BATS_TEST_TMPDIR/case"
	run -1 sim 1 1 --script "$BATS_TEST_TMPDIR/case"
	[[ $output == *"'dance' is no step"* ]]
}

# bats test_tags=plain-only
@test "a soak starts anywhere" {
	run -0 "$SHALE_BUILD/tests/sim/shale-sim" --soak 2
	local first=${lines[0]}
	[[ $output == *"2 seeds, 2 runs, 0 failed"* ]]
	run -0 "$SHALE_BUILD/tests/sim/shale-sim" --soak 2
	[[ ${lines[0]} != "$first" ]]
}

# bats test_tags=plain-only
@test "each planted bug is caught, and so is a breach of each rule" {
	"$BATS_TEST_DIRNAME/../mutants/mutate" --quick --keep "$BATS_FILE_TMPDIR"
}

# with_bug NAME: from here on, the simulator that the test above has built has that bug.
with_bug() {
	SHALE_MUTANT=$("$BATS_TEST_DIRNAME/../mutants/mutate" --list "^$1\$" | cut -d ' ' -f 1)
	export SHALE_MUTANT
}

# bats test_tags=plain-only
@test "failures are listed, and one can be shrunk to a short script" {
	local sim=$BATS_FILE_TMPDIR/shale-sim case=$BATS_TEST_TMPDIR/case seed
	with_bug "mover/publish: segment_flush"
	run -1 "$sim" --keep-going --jobs 2 1-8
	(($(grep -c '^FAILED' <<<"$output") > 1))
	seed=$(sed -n 's/^FAILED \([0-9]*\):.*/\1/p' <<<"$output" | sort -n | head -n 1)
	"$BATS_TEST_DIRNAME/shrink" --program "$sim" "$seed" >"$case"
	(($(grep -cv '^#' "$case") < 20))
	run -1 "$sim" --script "$case" 0-50
	[[ $output == *"rule: a map learns of the copy"* ]]
	SHALE_MUTANT=0 "$sim" --script "$case" 0-50
}
