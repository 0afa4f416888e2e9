#!/usr/bin/env bats

load ../helpers

@test "every parser takes its whole corpus" {
	local replay=$SHALE_BUILD/tests/fuzz/fuzz-replay target count=0
	tar -C "$BATS_TEST_TMPDIR" -xf "$BATS_TEST_DIRNAME/corpus.tar.xz"
	for target in $("$replay"); do
		echo "$target"
		SHALE_FUZZ_TARGET=$target "$replay" "$BATS_TEST_TMPDIR/$target"/*
		count=$((count + 1))
	done
	((count >= 10))
}
