#!/usr/bin/env bats

load ../helpers

@test "recovery reads at most twice as much with ten times the data stored" {
	run -0 "$BATS_TEST_DIRNAME/recovery" 16 8 5
	read -r _ _ small_kib _ <<<"${lines[-2]}"
	read -r _ _ large_kib _ <<<"${lines[-1]}"
	((small_kib > 0 && large_kib <= 2 * small_kib))
}
