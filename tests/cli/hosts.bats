#!/usr/bin/env bats
# Two hosts, each a daemon with a root and a machine id of its own, on the same drives.

load cli

ASH=aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa BIRCH=bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb

setup() {
	shale_setup
	mkdir -p etc birch/etc
	echo "$ASH" >etc/machine-id
	echo "$BIRCH" >birch/etc/machine-id
	ASH_DRIVES=() BIRCH_DRIVES=()
	SHALE_ROOT=$SHALE_ROOT/birch shaled 2>birch/log 3>&- &
	BIRCH_PID=$!
	on_birch shale daemon wait --timeout 60s
}

teardown() {
	local drive result=0
	[[ $DAEMON_PID ]] && kill -CONT "$DAEMON_PID"
	kill "$BIRCH_PID" && wait "$BIRCH_PID" || result=1
	[[ ${BATS_TEST_COMPLETED:-} ]] || cat birch/log
	shale_teardown || result=1
	for drive in "${ASH_DRIVES[@]}" "${BIRCH_DRIVES[@]}"; do
		losetup -d "$drive"
	done
	return "$result"
}

on_birch() {
	SHALE_ROOT=$SHALE_ROOT/birch "$@"
}

# Each host gets block devices of its own, so that no lock stands between them.
share_disks() {
	local disk
	need_loop
	for disk in disk{0,1}; do
		truncate -s 96M "$disk"
		ASH_DRIVES+=("$(losetup -f --show "$disk")")
		BIRCH_DRIVES+=("$(losetup -f --show "$disk")")
	done
}

shared_pool() {
	share_disks
	start_daemon
	shale pool create tank "${ASH_DRIVES[@]}" --parity 1+1 >/dev/null
	shale volume create tank/db --size 1G >/dev/null
	write_pattern tank/db
}

@test "a pool of images names its host to another, which has it once the first is dead" {
	start_daemon
	small_pool tank
	holds ".host == \"$ASH\" and .host_name == \"$(uname -n)\"" pool status tank
	on_birch refused 1 "in use by host $(uname -n) (machine id $ASH)" shale pool start tank tank?.img
	kill_daemon
	on_birch says "(machine id $ASH) has not stopped pool tank; waiting" shale pool start tank tank?.img
	on_birch holds ".host == \"$BIRCH\" and .state == \"healthy\"" pool status tank
	on_birch has_pattern tank/db
}

@test "a host that lives keeps its drives, idle or not, and hands them over when it stops" {
	shared_pool
	on_birch refused 1 "in use by host $(uname -n) (machine id $ASH)" \
		shale pool start tank "${BIRCH_DRIVES[@]}" --force
	on_birch refused 1 "$ASH); stop it there" shale pool start tank "${BIRCH_DRIVES[1]}" --read-only
	on_birch refused 1 "$ASH); stop it there" shale pool create pond "${BIRCH_DRIVES[@]}" --force
	on_birch refused 1 "$ASH); stop it there" shale pool salvage "${BIRCH_DRIVES[@]}" --yes
	write_pattern tank/db
	state_is tank healthy

	kill_daemon
	start_daemon
	state_is tank healthy
	run ! grep -q waiting "$DAEMON_LOG"

	shale pool stop tank
	holds '.host == null' pool status tank
	run -0 on_birch shale pool start tank "${BIRCH_DRIVES[@]}"
	[[ $output != *waiting* ]]
	on_birch has_pattern tank/db

	stop_daemon
	start_daemon
	holds ".state == \"failed\" and (.problems[0].cause | contains(\"$BIRCH\"))" pool status tank
}

@test "a host that was frozen and displaced writes nothing more, and says so" {
	local before
	shared_pool
	kill -STOP "$DAEMON_PID"
	on_birch says "waiting 11 s" shale pool start tank "${BIRCH_DRIVES[@]}"
	on_birch has_pattern tank/db
	on_birch qemu-io -f raw -c 'write -P 0x77 4M 1M' "$(on_birch shale volume uri tank/db)"
	on_birch shale pool stop tank
	before=$(fingerprint disk?)

	kill -CONT "$DAEMON_PID"
	run ! qemu-io -f raw -c 'write -P 0x11 0 8M' "$(shale volume uri tank/db)"
	holds ".state == \"read-only\" and .host == \"$BIRCH\" and
		(.problems[0].cause | endswith(\"has taken the pool over\")) and
		all(.devices[]; .state == \"online\" and .write_errors == 0)" pool status tank
	holds 'any(.event == "pool-displaced")' pool events
	refused 1 "taken the pool over" shale volume create tank/more --size 1M
	refused 1 "taken the pool over" shale pool stop tank
	[[ $(fingerprint disk?) == "$before" ]]

	shale pool start tank
	has_pattern tank/db
	qemu-io -r -f raw -c 'read -P 0x77 4M 1M' "$(shale volume uri tank/db)"
}

@test "with its heartbeat off, a dead host is passed only by force" {
	set_config '[daemon]' 'heartbeat = off'
	shared_pool
	kill_daemon
	on_birch refused 1 "$ASH), which writes no heartbeat" shale pool start tank "${BIRCH_DRIVES[@]}"
	on_birch says "is taken to be dead" shale pool salvage "${BIRCH_DRIVES[@]}" --dry-run
	on_birch says "is taken to be dead" shale pool start tank "${BIRCH_DRIVES[@]}" --force
	on_birch has_pattern tank/db
}

@test "a pool of images begins to beat when a drive joins it" {
	share_disks
	start_daemon
	small_pool tank
	shale device add tank --cache "${ASH_DRIVES[0]}"
	on_birch refused 1 "$ASH); stop it there" shale pool create pond "${BIRCH_DRIVES[0]}" --force
}
