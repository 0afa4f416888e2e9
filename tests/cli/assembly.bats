#!/usr/bin/env bats
# Finding a pool's devices again: after a restart, renamed, late, missing, cloned or elsewhere.

load cli

setup() {
	shale_setup
	start_daemon
	small_pool tank
}

@test "a pool starts with the daemon, after SIGTERM and after SIGKILL" {
	stop_daemon
	[[ ! -e run/shale/control.sock ]]
	start_daemon
	has_pattern tank/db
	shale volume create tank/new --size 1G
	write_pattern tank/new
	kill_daemon
	start_daemon
	has_pattern tank/new
	state_is tank healthy
}

@test "devices that swapped names are put right by their labels" {
	stop_daemon
	mv tank0.img spare && mv tank2.img tank0.img && mv spare tank2.img
	start_daemon
	state_is tank healthy
	has_pattern tank/db
}

@test "a pool waits for a late device, and starts whole as soon as it appears" {
	stop_daemon
	mv tank1.img late
	set_config '[daemon]' 'device-wait = 1h'
	launch_daemon
	eventually says "1 of its devices" shale pool status tank
	holds '.state == "waiting" and ([.devices[] | select(.state == "missing") | .path]
		== [env.SHALE_ROOT + "/tank1.img"])' pool status tank
	refused 1 "has not started its pools" shale daemon wait --timeout 100ms
	mv late tank1.img
	shale daemon wait --timeout 20s
	state_is tank healthy
	has_pattern tank/db
}

@test "after device-wait it starts degraded, and names the missing device" {
	stop_daemon
	rm tank1.img
	set_config '[daemon]' 'device-wait = 200ms'
	start_daemon
	run -3 shale pool status tank --check
	[[ $output == *"cause   device $SHALE_ROOT/tank1.img is"* ]]
	holds '.state == "degraded" and ([.devices[] | select(.state != "online") | .path]
		== [env.SHALE_ROOT + "/tank1.img"])' pool status tank
	has_pattern tank/db
}

@test "a member that cannot be read is named, with the reason" {
	shale pool stop tank
	echo garbage >tank1.img
	says "tank1.img" shale pool start tank
	state_is tank degraded
}

@test "after a crash with too many devices gone, a pool is left as it is until they return" {
	kill_daemon
	mkdir away && mv tank[01].img away
	set_config '[daemon]' 'device-wait = 0'
	start_daemon
	run -4 shale pool status tank --check
	[[ $output != *"nearly full"* ]]
	refused 1 "stop it first" shale pool start tank --force
	shale pool stop tank
	mv away/* .
	shale pool start tank
	state_is tank healthy
	has_pattern tank/db
}

@test "--force gives up the writes that only missing devices may hold" {
	shale volume create tank/thin --size 1G --parity 1+0
	write_pattern tank/thin
	kill_daemon
	rm tank1.img
	set_config '[daemon]' 'device-wait = 0'
	start_daemon
	says "--force" shale pool status tank
	run ! write_pattern tank/db
	shale pool stop tank
	shale pool start tank --force
	has_pattern tank/db
	write_pattern tank/db
}

@test "a waiting pool can be started at once, and does not keep the daemon from stopping" {
	stop_daemon
	rm tank1.img
	set_config '[daemon]' 'device-wait = 1h'
	launch_daemon
	eventually state_is tank waiting
	stop_daemon
	launch_daemon
	eventually state_is tank waiting
	says degraded shale pool start tank
	shale daemon wait --timeout 20s
	has_pattern tank/db
}

@test "a pool with no devices left fails alone, and can be forgotten" {
	small_pool pond
	stop_daemon
	rm pond?.img
	set_config '[daemon]' 'device-wait = 0'
	launch_daemon
	says "pool pond did not start" shale daemon wait
	state_is pond failed
	run -4 shale pool status --check
	has_pattern tank/db
	refused 1 "--forget" shale pool destroy pond --yes
	shale pool stop pond --forget
	shale pool status --check
}

@test "a pool starts on a new host, from devices in any order" {
	stop_daemon
	rm -r var run
	mkdir moved && mv tank?.img moved
	start_daemon
	refused 1 "no device of a pool 'tank'" shale pool start tank
	refused 1 "belongs to pool tank" shale pool start pond moved/*
	refused 1 "tank9.img" shale pool start tank moved/tank{0,1,9}.img
	shale pool start tank moved/tank{2,0,1}.img
	kill_daemon
	start_daemon
	state_is tank healthy
	has_pattern tank/db
}

@test "a device can be named by its UUID" {
	mapfile -t uuids < <(shale device list tank -o uuid --no-headings)
	shale pool stop tank
	holds '.state == "healthy"' pool start tank "${uuids[@]}"
}

@test "two pools of one name are told apart" {
	first=$(shale pool status tank -o uuid --no-headings)
	shale pool stop tank --forget
	small_images other 2
	shale pool create tank other?.img
	refused 1 "another pool named tank is running" shale pool start tank tank?.img
	shale pool stop tank
	refused 1 "two pools are named tank" shale pool start tank tank?.img other?.img
	refused 1 "belongs to another pool" shale pool start "$first" tank?.img other0.img
	says "no longer starts with the daemon" shale pool start "$first" tank?.img
	stop_daemon
	start_daemon
	holds "map(.uuid) == [\"$first\"]" pool list
	has_pattern tank/db
}

@test "a cloned device is refused, but a second path to a device is not" {
	shale pool stop tank
	cp tank1.img copy.img
	refused 1 "one is a copy" shale pool start tank tank?.img copy.img
	ln -s tank1.img link
	shale pool start tank tank?.img link
	state_is tank healthy
}

@test "a daemon that finds a clone does not start the pool" {
	stop_daemon
	cp tank1.img tank2.img
	set_config '[daemon]' 'device-wait = 0'
	launch_daemon
	says "one is a copy" shale daemon wait
	state_is tank failed
}

@test "a damaged record loses nothing" {
	stop_daemon
	echo '{"uuid": 7, "devi' >var/lib/shale/pools/tank.json
	start_daemon
	grep -q 'record of pool tank is damaged' "$DAEMON_LOG"
	shale pool start tank tank?.img
	has_pattern tank/db
}

@test "there is one daemon to a root, and one to a device" {
	refused 1 "another shaled is running" shaled
	SHALE_ROOT=second in_background shaled
	SHALE_ROOT=second shale daemon wait
	SHALE_ROOT=second refused 1 "tank0.img" shale pool start tank tank?.img
	SHALE_ROOT=second refused 1 "tank0.img" shale pool create pond tank?.img --force
	has_pattern tank/db
}
