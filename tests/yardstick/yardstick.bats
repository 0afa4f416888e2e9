#!/usr/bin/env bats
# Full-size boxes of modelled drives. No figure here depends on the machine, so each has a limit.
# bats file_tags=plain-only

load ../helpers

yardstick() {
	"$SHALE_BUILD/tests/yardstick/shale-yardstick" "$@"
}

@test "sequential writes and reads, scrubs and rebuilds go at the drives' own speed" {
	yardstick streams
}

@test "small overwrites of a full pool keep the drives busy, and never stall for long" {
	yardstick overwrites
}

@test "a database keeps half its rate beside heavy writers" {
	yardstick neighbours
}

@test "volumes share a group by their weights" {
	yardstick weights
}

@test "volumes keep to their limits" {
	yardstick limits
}

@test "a working set of half the cache stays there until the pool is idle" {
	yardstick cache
}

@test "a map that is larger than memory costs the cache little" {
	yardstick map
}

@test "a whole send keeps the disks busy, and an incremental one follows the change" {
	yardstick sends
}

@test "data that halves reaches the disks faster if it is compressed" {
	yardstick compression
}

@test "many volumes cost little padding and little room" {
	yardstick volumes
}

@test "a restart pauses I/O only briefly" {
	yardstick restarts
}

@test "a full archive starts soon after a crash" {
	yardstick crashes
}

@test "a flash volume keeps its rate while disks are rebuilt or cleaned" {
	yardstick bystander
}

@test "each part belongs to a test above" {
	run -2 yardstick no-such-part
	((${#lines[@]} > 2))
	for part in "${lines[@]:2}"; do
		part=${part// /}
		grep -qx $'\t'"yardstick ${part%%-*}" "$BATS_TEST_FILENAME"
	done
}
