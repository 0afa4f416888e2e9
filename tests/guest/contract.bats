#!/usr/bin/env bats
# The back ends and the scan, on a real kernel's drives.

load guest

teardown() {
	guest_stop
}

check_drives() {
	guest_start inside/contract.bash -k "$1"
	in_guest "$SHALE_BUILD/tests/unit/runtime"
	in_guest "$SHALE_BUILD/tests/guest/scan"
	in_guest every_kind_keeps_contract
}

@test "Linux 6.12: ZNS, SMR, flash and a partition are listed, and keep the device contract" {
	check_drives 6.12
}

@test "Linux 6.1: so are they there, under any scheduler, and a host-aware disk too" {
	check_drives 6.1
	in_guest host_aware_disk_works
}
