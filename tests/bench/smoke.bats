#!/usr/bin/env bats
# The benchmark runs. Its figures are for people, and no test rests on them.

load ../helpers

@test "the benchmark reports a rate for each server and workload" {
	run -0 "$BATS_TEST_DIRNAME/run" -s 0.2 -r 1 -z 128 -d "$BATS_TEST_TMPDIR"
	(($(grep -cE '^[a-z]+ +(shale|nbdkit|qcow2) +[1-9]' <<<"$output") == 15))
}
