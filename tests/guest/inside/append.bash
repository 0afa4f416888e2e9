# Zone Append, by NVMe passthrough. With no cache drive, small writes go straight to the ZNS drives.
# shellcheck shell=bash

write_and_verify() {
	fio "${FIO_THRIFT[@]}" --thread --name=append --filename=/dev/shale/tank/v --size=4M --rw=randwrite --bs=4k \
		--ioengine=libaio --iodepth=32 --direct=1 --verify=xxhash --verify_fatal=1 --verify_state_save=0 \
		--output-format=terse --end_fsync=1 >/dev/null
}

appends() {
	shale pool stats tank --json | jq '[.devices[].appends] | add'
}

appended_data_outlives_a_kill_and_a_drive() {
	configure 'zone-append = auto'
	stop_daemon
	start_daemon
	shale pool create tank "${ZNS[@]:0:3}" --parity 2+1
	shale volume create tank/v --size 16M
	shale volume attach tank/v
	write_and_verify
	(($(appends) > 0))
	dd if=/dev/shale/tank/v of=/run/data bs=1M count=4 iflag=direct status=none
	kill_daemon
	start_daemon
	volume_is_unchanged
	no_drive_saw_an_error
	unplug "$ZNS1"
	eventually pool_is degraded
	volume_is_unchanged
	shale device replace tank "$ZNS1" "$ZNS3" --wait
	shale pool scrub tank --wait --json | jq -e '.repaired == 0 and .unrecoverable == 0'
	unplug "$ZNS0"
	eventually pool_is degraded
	volume_is_unchanged
	shale volume detach tank/v
}

volume_is_unchanged() {
	dd if=/dev/shale/tank/v bs=1M count=4 iflag=direct status=none | cmp - /run/data
}
