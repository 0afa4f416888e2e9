#!/usr/bin/env bats
# Members that come back, and members that grow.

load cli

setup() {
	shale_setup
	start_daemon
}

@test "a failed device is taken back and caught up, as every hint says" {
	small_pool tank
	shale device fail tank tank0.img
	shale volume create tank/later --size 1G
	write_pattern tank/later
	says "shale device online tank $PWD/tank0.img" shale pool status tank
	refused 1 "shale device online tank" shale device add tank tank0.img
	refused 1 "shale device online tank" shale device replace tank tank0.img tank0.img
	shale device online tank tank0.img
	holds '.changed == false' device online tank tank0.img
	shale pool rebuild tank --wait
	state_is tank healthy
	lose tank1.img
	shale pool start tank
	has_pattern tank/db
	has_pattern tank/later
}

@test "a device that failed before a restart is taken back under another path" {
	small_pool tank
	shale device fail tank tank0.img
	stop_daemon
	mv tank0.img moved.img
	start_daemon
	shale pool start tank
	refused 1 "shale device online tank" shale device add tank moved.img
	refused 1 "was not found with its label" shale device online tank tank0.img
	shale device online tank moved.img
	shale pool rebuild tank --wait
	kill_daemon
	start_daemon
	holds '.state == "healthy" and any(.devices[]; .path | endswith("moved.img"))' pool status tank
	has_pattern tank/db
}

@test "device online takes no stranger, no deleted image, and no device that was given up" {
	small_pool tank
	small_pool other
	shale pool stop other
	small_images spare 1
	shale device fail tank tank0.img
	before=$(fingerprint other0.img)
	refused 1 "no device of pool tank" shale device online tank other0.img
	refused 1 "no device of pool tank" shale device online tank spare0.img
	[[ $(fingerprint other0.img) == "$before" ]]
	rm tank0.img
	eventually grep -q "was deleted" "$DAEMON_LOG"
	refused 1 "was not found" shale device online tank tank0.img
	shale device replace tank tank0.img spare0.img --wait
	refused 1 "device" shale device online tank tank0.img
	state_is tank healthy
}

suggests_growing() {
	holds "[.problems[].action | select(contains(\"shale device grow tank $PWD/ssd\"))] | length == $1" pool status tank
}

@test "status suggests growing a device that has grown, and the room can then be filled" {
	make_images ssd 2 --kind qlc --size 96M
	shale pool create tank ssd[01].img
	size=$(shale pool status tank --json | jq .size)
	holds '.changed == false' device grow tank ssd0.img
	suggests_growing 0
	truncate -s +96M ssd[01].img
	shale device grow tank ssd0.img
	eventually suggests_growing 1
	shale pool status tank --check
	shale device grow tank ssd1.img
	suggests_growing 0
	fill_with_data $((size / 4096 * 4096 + (48 << 20)))
	kill_daemon
	start_daemon
	holds ".size > $size * 2 and .state == \"healthy\"" pool status tank
	has_data
	shale pool stop tank
	shale pool check ssd[01].img
}
