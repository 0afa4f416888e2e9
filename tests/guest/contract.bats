#!/usr/bin/env bats
# The back ends, on a real kernel's drives.

load guest

teardown() {
	guest_stop
}

@test "Linux 6.12: ZNS, SMR, flash and a partition keep the device contract under any scheduler" {
	guest_start inside/contract.bash -k 6.12
	in_guest every_kind_keeps_contract
}

@test "Linux 6.1: so do they there, with a host-aware disk, and the loop works" {
	guest_start inside/contract.bash -k 6.1
	in_guest "$SHALE_BUILD/tests/unit/runtime"
	in_guest every_kind_keeps_contract
	in_guest host_aware_disk_works
}
