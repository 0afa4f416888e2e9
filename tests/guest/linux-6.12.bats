#!/usr/bin/env bats
# Linux 6.12: drives, ublk, and what goes wrong with drives in the field.

load guest

setup() { guest_setup -k 6.12; }
teardown() { guest_teardown; }
teardown_file() { guest_stop; }

@test "the event loop works, and drives are described and seen to come and go" {
	in_guest contract back_ends_work
}

@test "ZNS, SMR, flash and a partition keep the device contract, under any scheduler" {
	in_guest contract every_kind_keeps_contract
}

@test "ext4 and XFS on ublk keep their data through cleaning, with no zone error" {
	in_guest filesystems carry_filesystems ublk
}

@test "ublk and NBD pass on every command, follow a resize as far as they can, and serve snapshots" {
	in_guest consumers make_volume
	in_guest consumers check_route auto /dev/ublkb
	in_guest consumers check_route nbd /dev/nbd
	in_guest consumers grow_while_attached ublk reattach
	in_guest consumers grow_while_attached nbd live
}

@test "a request on ublk takes one command, and a durable write no flush of a drive" {
	in_guest consumers make_volume
	in_guest consumers count_costs_on_ublk
}

@test "a mount on ublk rides through ten kills and an upgrade" {
	in_guest consumers make_volume
	in_guest consumers ride_through_restarts ublk /dev/ublkb
	in_guest consumers abandon_paused_device ublk
}

@test "a daemon that is killed while a new device's partition table is read comes back" {
	in_guest consumers kill_during_partition_scan
}

@test "dirty pages on ublk are written when memory is short" {
	in_guest consumers make_volume
	in_guest consumers write_under_memory_pressure ublk /dev/ublkb
}

@test "small writes by Zone Append outlive a kill, and the loss and rebuilding of a drive" {
	in_guest append appended_data_outlives_a_kill_and_a_drive
}

@test "device list shows each drive's kind, use and health" {
	in_guest faults drives_are_listed
}

@test "a pool starts when its last drive appears" {
	in_guest faults late_drives_are_waited_for
}

@test "drives that swap names assemble by UUID" {
	in_guest faults renamed_drives_assemble
}

@test "a pool starts on a host that never knew it" {
	in_guest faults a_pool_moves_to_another_host
}

@test "two pools of one name are told apart" {
	in_guest faults two_pools_of_one_name_are_told_apart
}

@test "what a drive holds is named, nothing is touched, and --force erases it" {
	in_guest faults drives_that_hold_something_need_force
}

@test "a drive given twice, mounted or held is refused, even with --force" {
	in_guest faults busy_and_doubled_drives_are_refused_even_by_force
}

@test "a cloned drive is not guessed at" {
	in_guest faults a_cloned_drive_is_not_guessed_at
}

@test "512e and 4Kn, odd capacities, short last zones and no limits share a pool" {
	in_guest faults unlike_drives_share_a_pool
}

@test "repeated crashes never exceed the active limit" {
	in_guest faults crashes_never_exceed_the_active_limit
}

@test "a write that fails in mid-zone goes elsewhere, and the drive stays" {
	in_guest faults failed_writes_go_elsewhere
}

@test "so does one that times out" {
	in_guest faults a_write_that_times_out_goes_elsewhere
}

@test "zones that turn read-only or offline are retired, and the drive stays" {
	in_guest faults worn_zones_are_retired
}

@test "a shingled replacement that stalls is written in order, and kept" {
	in_guest faults a_stalling_replacement_is_kept
}

@test "a cache drive that dies holding data loses nothing" {
	in_guest faults a_cache_drive_dies_holding_data
}

@test "a drive vanishes in use, and its old data is never served" {
	in_guest faults a_drive_vanishes_and_returns_stale
}

@test "shale-rebuild alone heals a pool whose ZNS drive is unplugged under a filesystem" {
	in_guest faults the_rebuild_script_heals_an_unplugged_drive
}
