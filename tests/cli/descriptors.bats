#!/usr/bin/env bats
# A daemon that runs out of file descriptors says so, and blames no drive.

load cli

# Starts a daemon with that many descriptors, and stops it once it has settled or given up.
run_with_descriptors() {
	: >limited.log
	prlimit --nofile="$1" shaled >>limited.log 2>&1 3>&- &
	local pid=$!
	eventually grep -qE 'shaled: (ready|error)' limited.log
	kill "$pid" 2>/dev/null || true
	wait "$pid" || true
	cat limited.log >>all.log
}

# bats test_tags=plain-only
@test "with any limit on descriptors, a pool starts whole or not at all" {
	set_config '[daemon]' 'device-wait = 0'
	start_daemon
	make_pool
	stop_daemon
	for limit in {12..30}; do
		run_with_descriptors "$limit"
	done
	grep -q 'Too many open files' all.log
	grep -q 'started, and healthy' all.log
	run -1 grep -E 'degraded|missing|not appeared|no device' all.log
	start_daemon
	state_is tank healthy
}

@test "a pool that cannot be started for want of descriptors starts whole once there are some" {
	start_daemon
	make_pool
	shale pool stop tank
	open=("/proc/$DAEMON_PID/fd"/*)
	prlimit --pid "$DAEMON_PID" --nofile=$((${#open[@]} + 3)):
	refused 1 "Too many open files" shale pool start tank
	holds 'all(.devices[]; .state != "missing")' pool status tank
	prlimit --pid "$DAEMON_PID" --nofile=256:
	holds '.state == "healthy"' pool start tank
}
