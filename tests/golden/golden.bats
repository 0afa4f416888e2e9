#!/usr/bin/env bats
# Every build must open the pools that earlier ones made, whole.

load ../helpers
load contents

setup() {
	shale_setup
}

teardown() {
	shale_teardown
}

# Plays the history into sparse files of the volumes' names.
make_references() {
	local volume size command
	while read -r volume size _; do
		qemu-img create -q -f qcow2 "$volume.qcow2" "$size"
	done < <(golden_volumes)
	while read -r volume command; do
		[[ $volume == restart ]] || qemu-io -f qcow2 -c "$command" "$volume.qcow2" >/dev/null
	done < <(golden_history)
}

# opens_whole ARCHIVE [LOST_IMAGE]
opens_whole() {
	local volume
	tar -xf "$1"
	shale pool check ./*.img
	rm -f "${2:-}"
	start_daemon
	shale pool start golden ./*.img
	while read -r volume _; do
		qemu-img compare -f qcow2 -F raw "$volume.qcow2" "$(shale volume uri "golden/$volume")"
	done < <(golden_volumes)
	shale pool destroy golden --yes
	stop_daemon
	rm ./*.img
}

@test "each golden pool passes a check, recovers and holds what was written" {
	make_references
	for archive in "$BATS_TEST_DIRNAME"/format-*.tar.xz; do
		opens_whole "$archive"
	done
}

@test "each golden pool is whole without one drive, so its parity is still understood" {
	make_references
	for archive in "$BATS_TEST_DIRNAME"/format-*.tar.xz; do
		opens_whole "$archive" zns1.img
	done
}
