#!/usr/bin/env bats
# Every build must open the pools that earlier ones made, whole.

load ../cli/cli
load contents

# Plays the history into sparse files of the volumes' names.
make_references() {
	local volume size verb rest
	while read -r volume size _; do
		qemu-img create -q -f qcow2 "$volume.qcow2" "$size"
	done < <(golden_volumes)
	while read -r volume verb rest; do
		case $verb in
		'' | call) ;;
		snapshot | clone | stream) cp "$volume.qcow2" "$rest.qcow2" ;;
		*) qemu-io -f qcow2 -c "$verb $rest" "$volume.qcow2" >/dev/null ;;
		esac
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
	golden_unlock
	for volume in *.qcow2; do
		qemu-img compare -f qcow2 -F raw "$volume" "$(shale volume uri "golden/${volume%.qcow2}")"
	done
	golden_facts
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

@test "the golden pool of later features opens with its keys, and without one drive" {
	load features
	golden_keys
	make_references
	opens_whole "$BATS_TEST_DIRNAME/features.tar.xz" zns1.img
}

@test "the golden pool of every feature and record knows all that it did, without one drive" {
	load everything
	golden_keys
	make_references
	opens_whole "$BATS_TEST_DIRNAME/everything.tar.xz" zns1.img
}

# bats test_tags=plain-only
@test "the independent reader replays that pool's converted snapshot, and opens its received frames" {
	local volume
	load everything
	golden_keys
	make_references
	tar -xf "$BATS_TEST_DIRNAME/everything.tar.xz"
	for volume in copy replica; do
		"$SHALE_SOURCE/tests/reader/read-volume.py" --key-file secret.key "$volume" "$volume.raw" ./*.img
		qemu-img compare -f qcow2 -F raw "$volume.qcow2" "$volume.raw"
	done
}

@test "a pool whose caches version 0.1 padded to 64 KiB is padded no more" {
	local commits=() block before
	tar -xf "$BATS_TEST_DIRNAME/format-1-padded-cache.tar.xz"
	shale pool dump --json cache?.img zns?.img | jq -e 'any(.segments[]; .header_rows == 16)'
	start_daemon
	shale pool start golden ./*.img
	for ((block = 0; block < 200; block++)); do
		commits+=(-c "write -f -P 0x77 $((block * 37 % 1024 * 4))k 4k")
	done
	written() { shale pool stats golden --json | jq '[.devices[] | select(.kind == "cache").bytes_written] | add'; }
	before=$(written)
	qemu-io -f raw "${commits[@]}" "$(shale volume uri golden/striped)" >/dev/null
	((($(written) - before) / 200 < 32 << 10))
	shale pool stats golden --json | jq -e 'all(.devices[]; .unaligned_writes == 0)'
	kill_daemon
	shale pool check ./*.img
	start_daemon
	qemu-io -f raw -c 'read -P 0x77 148k 4k' "$(shale volume uri golden/striped)"
}

@test "a pool of version 0.1 keeps exclusive as its default affinity" {
	tar -xf "$BATS_TEST_DIRNAME/format-1.tar.xz"
	start_daemon
	shale pool start golden ./*.img
	shale pool status golden --json | jq -e '.default_affinity == "exclusive"'
	shale volume create golden/new --size 1M --json | jq -e '.affinity == "exclusive"'
	shale volume create golden/asked --size 1M --affinity auto --json | jq -e '.affinity == "auto"'
}
