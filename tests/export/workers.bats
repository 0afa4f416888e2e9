#!/usr/bin/env bats
# The daemon with `workers` above 1, and at rest. tests/races runs these under ThreadSanitizer.

load export

# set_workers THREADS [USE]
set_workers() {
	printf '[daemon]\nworkers = %d\nuse-workers = %s\n' "$1" "${2:-always}" | install -D /dev/stdin etc/shale/shale.conf
	kill -HUP "$DAEMON_PID"
}

# wakeups NAME: how often each of the daemon's threads whose name matches has gone to sleep.
wakeups() {
	cat "/proc/$DAEMON_PID"/task/*/status 2>/dev/null |
		awk -v wanted="$1" '/^Name/ { name = $2 } /^voluntary/ && name ~ wanted { print $2 }'
}

workers_are() {
	(($(wakeups shale-worker | wc -l) == $1))
}

# start_with_workers THREADS [ZNS_SIZE]
start_with_workers() {
	start_pool "${2:-128M}"
	set_workers "$1"
	eventually workers_are $(($1 - 1))
}

# verify OPTION...: fio writes, and checks what it reads back.
verify() {
	fio --name=verify --ioengine=nbd --uri="$URI" --verify=crc32c --verify_fatal=1 --verify_state_save=0 --minimal "$@" >/dev/null
}

@test "workers take a share, and data survives a change in their number and a lost drive" {
	start_with_workers 4
	make_volume 64M
	verify --rw=randwrite --bsrange=4k-2m --iodepth=16 --size=32M --offset_increment=32M --numjobs=2
	(($(wakeups shale-worker | sort -n | tail -n 1) > 5))
	in_background verify --rw=randwrite --bs=64k --iodepth=32 --size=64M
	set_workers 1
	set_workers 6 auto
	wait "$LAST_PID"
	eventually workers_are 5
	shale device fail tank "$SHALE_ROOT/tank-zns1.img"
	verify --rw=randwrite --bs=64k --iodepth=32 --size=64M --verify_only
}

# bats test_tags=plain-only
@test "workers keep every answered write through cleaning and a kill, on a disk" {
	local line
	SHALE_SCRATCH=/var/tmp start_with_workers 3 64M
	make_volume $(($(pool_figure status size) * 8 / 10 >> 20))M
	mkfifo requests
	in_background sh -c 'exec "$@" >requests' - nbd-churn "$URI" 3 1
	while read -r line; do
		[[ $line == kill ]] || continue
		kill_daemon
		start_daemon
	done <requests
	wait "$LAST_PID"
	workers_are 2
	(($(pool_figure stats cleaned_bytes) > 0))
}

@test "a client that vanishes in mid-transfer leaves the workers serving" {
	start_with_workers 3
	make_volume 64M
	run -137 timeout -s KILL 0.3 nbd-load "$SOCKET" tank/v write 1048576 8 $((64 << 20)) 60
	run -137 timeout -s KILL 0.3 nbd-load "$SOCKET" tank/v read 1048576 8 $((64 << 20)) 60
	eventually clients_are 0
	verify --rw=write --bs=1M --iodepth=8 --size=16M
}

# Longer than any pause of the background jobs.
sleeps_undisturbed() {
	local before
	before=$(wakeups '^shale')
	sleep 3.5
	[[ $(wakeups '^shale') == "$before" && $(cut -d ' ' -f 3 "/proc/$DAEMON_PID/stat") == S ]]
}

# bats test_tags=plain-only
@test "an idle daemon never wakes, with a pool, workers and a client" {
	[[ ${SHALE_BUILD_KIND:-} != threads ]] || skip "ThreadSanitizer has a thread that ticks"
	start_with_workers 3
	make_volume 64M
	verify --rw=randwrite --bs=4k --iodepth=32 --size=8M
	hold_connection
	eventually sleeps_undisturbed
}
