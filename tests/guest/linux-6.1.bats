#!/usr/bin/env bats
# Linux 6.1: drives, and the kernel's NBD client.

load guest

setup() { guest_setup -k 6.1; }
teardown() { guest_teardown; }
teardown_file() { guest_stop; }

@test "the event loop works, and drives are described and seen to come and go" {
	in_guest contract back_ends_work
}

@test "ZNS, SMR, flash and a partition keep the device contract, under any scheduler" {
	in_guest contract every_kind_keeps_contract
}

@test "so does a host-aware disk" {
	in_guest contract host_aware_disk_works
}

@test "ext4 and XFS on NBD keep their data through cleaning, with no zone error" {
	in_guest filesystems carry_filesystems nbd
}

@test "without ublk, NBD is chosen; it passes on every command, and follows a resize" {
	in_guest consumers make_volume
	in_guest common refused 'no ublk' shale volume attach tank/v --via ublk
	in_guest consumers check_route auto /dev/nbd
	in_guest consumers grow_while_attached nbd live
}

@test "a mount on NBD rides through ten kills and an upgrade" {
	in_guest consumers make_volume
	in_guest consumers ride_through_restarts nbd /dev/nbd
	in_guest consumers abandon_paused_device nbd
}

@test "dirty pages on NBD are written when memory is short" {
	in_guest consumers make_volume
	in_guest consumers write_under_memory_pressure nbd /dev/nbd
}

@test "small writes by Zone Append outlive a kill, and the loss and rebuilding of a drive" {
	in_guest append appended_data_outlives_a_kill_and_a_drive
}

@test "the guide to NVMe over TCP works, and its client rides through a kill" {
	in_guest nvme-tcp the_guide_works
}
