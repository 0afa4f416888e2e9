#!/usr/bin/env bats
# Some points of the grid in docs/hints.md. The script fails if one misses a target.
# bats file_tags=plain-only

load ../helpers

grid() {
	"$SHALE_SOURCE/tests/bench/hints" writers=8 "$@"
}

@test "with no cache, hints free large objects for nothing, and cost small ones little" {
	grid cache=0 request=128 object=12,100
}

@test "so they do behind a cache, even in small requests" {
	grid cache=1 zones=128 request=16 object=12,100
}
