#!/usr/bin/env bats
# Zone Append on images, which land the appends that are in flight together in any order.

load ../helpers

setup() {
	shale_setup
	configure auto
	start_daemon
	make_images zns 5 --kind zns --size 64M --zone-size 1M
	shale pool create tank "$SHALE_ROOT"/zns[0-3].img --parity 3+1 >/dev/null
	shale volume create tank/db --size 6M >/dev/null
	head -c 6M /dev/urandom >expected
}

teardown() {
	shale_teardown
}

configure() {
	printf '[daemon]\nzone-append = %s\n' "$1" | install -D -m 644 /dev/stdin etc/shale/shale.conf
}

# fill REQUEST_BYTES
fill() {
	nbdcopy --connections 1 --requests 64 --request-size "$1" expected "$(shale volume uri tank/db)"
}

verify() {
	nbdcopy "$(shale volume uri tank/db)" - | cmp - expected
}

appends() {
	shale pool stats tank --json | jq '[.devices[].appends] | add'
}

# read_without IMAGE: the independent reader's copy is right too.
read_without() {
	mv "$1" aside
	run -0 "$SHALE_SOURCE/tests/reader/read-volume.py" --verbose db copy zns?.img
	mv aside "$1"
	cmp -n 1M copy expected
}

@test "small writes are appended, large ones are not, and the setting turns it off" {
	local before
	before=$(appends)
	fill 1048576
	(($(appends) - before < 100))
	fill 4096
	(($(appends) - before > 200))
	stop_daemon
	configure off
	start_daemon
	verify
	fill 4096
	(($(appends) == 0))
	verify
}

@test "appended data outlives a kill, the loss of a drive, a rebuild and the loss of another" {
	fill 4096
	kill_daemon
	start_daemon
	verify
	shale device fail tank "$SHALE_ROOT/zns0.img"
	verify
	shale device replace tank "$SHALE_ROOT/zns0.img" "$SHALE_ROOT/zns4.img" --wait
	shale pool scrub tank --wait
	(($(shale pool status tank --json | jq '[.devices[].checksum_errors] | add') == 0))
	shale device fail tank "$SHALE_ROOT/zns1.img"
	truncate -s 0 zns1.img
	verify
}

# bats test_tags=plain-only
@test "the format's documentation is enough to read appended segments, after a kill and without a drive" {
	truncate -s 1M expected
	fill 4096
	kill_daemon
	rm zns4.img
	read_without zns2.img
	[[ $output == *'groups out of order'* && $output == *'replayed entries'* ]]
	rm copy
	start_daemon
	fill 4096
	stop_daemon
	read_without zns0.img
	[[ $output == *'stripe table blocks'* ]]
}
