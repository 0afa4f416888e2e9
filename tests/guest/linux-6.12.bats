#!/usr/bin/env bats
# What goes wrong with drives in the field, on a real kernel.

load guest

setup_file() {
	ZNS_SIZE=128M ZNS_ZONE_SIZE=2M ZNS_ZONE_CAPACITY=1732K guest_start inside/faults.bash -k "${SHALE_GUEST_KERNEL:-6.12}"
}

teardown_file() {
	guest_stop
}

setup() {
	in_guest start_afresh
}

@test "device list shows each drive's kind, use and health" {
	in_guest drives_are_listed
}

@test "a pool starts when its last drive appears" {
	in_guest late_drives_are_waited_for
}

@test "drives that swap names assemble by UUID" {
	in_guest renamed_drives_assemble
}

@test "a pool starts on a host that never knew it" {
	in_guest a_pool_moves_to_another_host
}

@test "two pools of one name are told apart" {
	in_guest two_pools_of_one_name_are_told_apart
}

@test "what a drive holds is named, nothing is touched, and --force erases it" {
	in_guest drives_that_hold_something_need_force
}

@test "a drive given twice, mounted or held is refused, even with --force" {
	in_guest busy_and_doubled_drives_are_refused_even_by_force
}

@test "a cloned drive is not guessed at" {
	in_guest a_cloned_drive_is_not_guessed_at
}

@test "512e and 4Kn, odd capacities, short last zones and no limits share a pool" {
	in_guest unlike_drives_share_a_pool
}

@test "repeated crashes never exceed the active limit" {
	in_guest crashes_never_exceed_the_active_limit
}

@test "a write that fails in mid-zone goes elsewhere, and the drive stays" {
	in_guest failed_writes_go_elsewhere
}

@test "a cache drive that dies holding data loses nothing" {
	in_guest a_cache_drive_dies_holding_data
}

@test "a drive vanishes in use, and its old data is never served" {
	in_guest a_drive_vanishes_and_returns_stale
}

@test "shale-rebuild alone heals a pool whose ZNS drive is unplugged under a filesystem" {
	in_guest the_rebuild_script_heals_an_unplugged_drive
}
