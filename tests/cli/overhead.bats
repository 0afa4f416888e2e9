#!/usr/bin/env bats
# The default affinity, and what status, statistics and metrics say of overhead and finishes.

load cli

setup() {
	shale_setup
	start_daemon
	small_pool tank
}

# metric NAME: the sum of its series.
metric() {
	shale metrics | awk -v name="$1{" 'index($0, name) == 1 { sum += $NF; seen = 1 } END { if (seen) printf "%d\n", sum }'
}

# add_volumes COUNT OPTION...: each holds a little.
add_volumes() {
	local index
	for ((index = 0; index < $1; index++)); do
		shale volume create "tank/v$index" --size 1G "${@:2}"
		qemu-io -f raw -c 'write 0 256k' "$(shale volume uri "tank/v$index")"
	done >/dev/null
}

@test "status says what the room that is neither used nor free is kept for" {
	shale pool status tank >printed
	run ! grep -i 'overhead_\|KEPT_FOR' printed
	shale volume create tank/sure --size 8M --reserve
	add_volumes 6 --affinity exclusive
	holds '.overhead == .size - .used - .free and .overhead_affinity > 0 and
		.overhead == .overhead_reserved + .overhead_affinity + .overhead_metadata' pool status tank
	shale pool status tank | tee printed
	grep -E '^overhead +[0-9.]+M$' printed
	grep -E '^ *8M +reserved volumes' printed
	grep -E '^ *[0-9.]+M +partly filled segments' printed
	run ! grep 'records of trims' printed
	shale pool status tank --bytes | grep -E '^ *8388608 +reserved volumes'
	[[ $(shale group list -o overhead --bytes --no-headings | xargs) == "$(shale pool status tank --json | jq .overhead)" ]]
}

@test "metrics have the overhead of pools and groups, and its parts" {
	shale volume create tank/sure --size 8M --reserve
	add_volumes 6 --affinity exclusive
	holds ".overhead > 0 and .overhead == $(metric shale_pool_overhead_bytes) and
		.overhead == $(metric shale_group_overhead_bytes) and
		.overhead_reserved == $(metric shale_pool_overhead_reserved_bytes) and
		.overhead_affinity == $(metric shale_pool_overhead_affinity_bytes) and
		.overhead_metadata == $(metric shale_pool_overhead_metadata_bytes)" pool status tank
}

finishes_agree() {
	holds "([.devices[].zones_finished] | add | . > 0 and . == $(metric shale_device_zones_finished_total)) and
		([.devices[].finish_bytes] | add) == .device_finish_bytes and
		.device_finish_bytes == $(metric shale_device_finish_bytes_total)" pool stats tank
}

@test "statistics and metrics count the zones that are finished, and what they had left" {
	add_volumes 14 --affinity exclusive
	shale pool drain tank --wait
	eventually finishes_agree
	shale pool stats tank | grep 'ZONES_FINISHED *FINISH_BYTES'
}

@test "pool set changes the affinity of new volumes, for good" {
	holds '.default_affinity == "auto"' pool status tank
	holds '.default_affinity == "exclusive"' pool set tank --default-affinity exclusive
	refused 1 affinity shale pool set tank --default-affinity 'no good'
	refused 1 'no pool' shale pool set pond --default-affinity auto
	kill_daemon
	start_daemon
	holds '.affinity == "exclusive"' volume create tank/new --size 1G
	holds '.affinity == "auto"' volume show tank/db
	shale pool set tank --default-affinity web
	holds '.affinity == "web"' volume create tank/site --size 1G
	holds '.affinity == "shared"' volume create tank/small --size 1G --affinity shared
	[[ $(shale --complete pool set tank --default-affinity '' | xargs) == 'auto exclusive shared' ]]
	shale pool stop tank
	shale pool start tank --read-only
	refused 1 read-only shale pool set tank --default-affinity auto
}

@test "a clone has its snapshot's affinity, unless it is given another" {
	shale volume snapshot tank/db@monday
	holds '.affinity == "auto"' volume clone tank/db@monday tank/same
	refused 1 affinity shale volume clone tank/db@monday tank/alone --affinity 'no good'
	holds '.affinity == "exclusive"' volume clone tank/db@monday tank/alone --affinity exclusive
	qemu-io -f raw -c 'write 200M 2M' "$(shale volume uri tank/alone)"
	shale pool drain tank --wait
	holds 'any(.owners[]; .name == "alone" and .zones > 0)' pool map tank
	has_pattern tank/alone
}
