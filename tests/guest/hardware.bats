#!/usr/bin/env bats
# Drives as they are in real machines: with two paths, gaps, warnings, and formats that Linux hides.
# GUEST_KERNEL chooses the kernel. Only 6.1 loses the limits of a multipath namespace.

load guest

# blank_drive NAME SIZE
blank_drive() {
	truncate -s "$2" "$BATS_FILE_TMPDIR/$1.img"
	drives+=(-drive "file=$BATS_FILE_TMPDIR/$1.img,id=$1,format=raw,if=none,cache=unsafe")
}

setup() {
	local drives=() zoned=logical_block_size=4096,physical_block_size=4096,zoned=on
	blank_drive dual 128M
	blank_drive odd 96M
	blank_drive narrow 64M
	blank_drive worn 64M
	guest_setup -k "${GUEST_KERNEL:-6.1}" -- "${drives[@]}" \
		-device "nvme-subsys,id=both,nqn=both" \
		-device "nvme,id=port0,serial=DUAL,subsys=both" -device "nvme,id=port1,serial=DUAL,subsys=both" \
		-device "nvme-ns,bus=port0,drive=dual,shared=on,$zoned,zoned.zone_size=2M,zoned.max_open=5,zoned.max_active=7" \
		-device "nvme,id=odd0,serial=ODD" -device "nvme-ns,bus=odd0,drive=odd,$zoned,zoned.zone_size=3M" \
		-device "nvme,id=narrow0,serial=NARROW" \
		-device "nvme-ns,bus=narrow0,drive=narrow,$zoned,zoned.zone_size=2M,zoned.max_open=2,zoned.max_active=2" \
		-device "nvme,serial=WORN,drive=worn,smart_critical_warning=6"
}

teardown() { guest_teardown; }
teardown_file() { guest_stop; }

@test "a namespace under NVMe multipath is one drive, with its own limits on zones" {
	in_guest hardware limits_come_from_identify
}

@test "a disk with two paths is listed once, taken once, held by both, and found by either" {
	in_guest hardware two_paths_are_one_disk
}

@test "under multipathd the map is the disk, and a pool waits for it" {
	in_guest hardware the_map_stands_for_its_paths
}

@test "a disk with gap zones is written no further than their capacity" {
	in_guest hardware gap_zones_are_left_alone
}

@test "erasing a drive, and destroying its pool, take one reset" {
	in_guest hardware whole_drives_are_reset_at_once
}

@test "a hot drive is not a failing one" {
	in_guest hardware heat_is_no_failure
}

@test "device list gives a reason for each drive that it cannot use, hidden ones too" {
	in_guest hardware unusable_drives_have_reasons
}
