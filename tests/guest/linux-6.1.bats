#!/usr/bin/env bats
# Filesystems on a pool of NVMe cache, conventional NVMe, ZNS and SMR drives.

load guest

teardown() {
	guest_stop
}

carry_filesystems() {
	ZNS_SIZE=128M ZNS_ZONE_SIZE=2M ZNS_ZONE_CAPACITY=1732K guest_start inside/filesystems.bash -k "$1"
	in_guest make_mixed_pool
	in_guest make_filesystems "$2"
	in_guest write_and_clean
	in_guest no_drive_saw_an_error
	in_guest restart_and_verify "$2"
	in_guest no_drive_saw_an_error
}

@test "Linux 6.12, ublk: ext4 and XFS keep their data through cleaning, with no zone error" {
	carry_filesystems 6.12 ublk
}

@test "Linux 6.1, NBD: ext4 and XFS keep their data through cleaning, with no zone error" {
	carry_filesystems 6.1 nbd
}
