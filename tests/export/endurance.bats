#!/usr/bin/env bats
# Long workloads in which every read is checked.
#
#   SHALE_TRACE           a trace for nbd-replay, in place of the small one that is made up here
#   SHALE_TRACE_ZNS_SIZE  the size of each of its drives; the CloudPhysics trace fits in 512M

load export

# Bursts of sequential and scattered requests, at sector alignment, in hot spots all over 40 GiB.
make_trace() {
	awk 'BEGIN {
		srand(1)
		print "version,time,op,size,lbn"
		for (time = 0; time < 40000; time++) {
			if (rand() < 0.3)
				sector = int(rand() * 8) * 10000000 + int(rand() * 40000)
			sectors = rand() < 0.7 ? 1 + int(rand() * 16) : 128
			printf "1,%d,%s,%d,%d\n", time, rand() < 0.7 ? "2a" : "28", sectors * 512, sector
			sector += sectors
		}
	}'
}

# churn PERCENT PASSES KILLS
churn() {
	local line kills=0
	make_volume $(($(pool_figure status size) * $1 / 100 >> 20))M
	mkfifo requests
	in_background sh -c 'exec "$@" >requests' - nbd-churn "$URI" "$2" "$3" "$RANDOM"
	while read -r line; do
		echo "$line"
		[[ $line == kill ]] || continue
		kill_daemon
		start_daemon
		kills=$((kills + 1))
	done <requests
	wait "$LAST_PID"
	((kills == $3))
	[[ $(pool_figure status state) == '"healthy"' ]]
}

# bats test_tags=plain-only
@test "a volume of 80% of its pool takes ten times its size in random overwrites, through 20 kills" {
	start_pool 192M
	churn 80 10 20
}

@test "a volume of half its pool takes its size in random overwrites, through 3 kills" {
	start_pool 128M
	churn 50 1 3
}

@test "a trace replays into a 40 GiB volume on a pool that has to clean" {
	start_pool "${SHALE_TRACE_ZNS_SIZE:-128M}"
	make_volume 40G
	[[ ${SHALE_TRACE:-} ]] || make_trace >trace.csv
	nbd-replay "$URI" "${SHALE_TRACE:-trace.csv}"
	shale pool stats tank
	(($(pool_figure stats cleaned_bytes) > 0))
}

@test "the checker notices a wrong byte" {
	start_pool
	make_volume 40G
	qemu-io -f raw -c 'write -P 1 5000 1' "$URI"
	printf 'version,time,op,size,lbn\n1,0,28,8192,0\n' >trace.csv
	run -1 nbd-replay "$URI" trace.csv
	[[ $output == *'sector 9 should hold write 0'* ]]
}
