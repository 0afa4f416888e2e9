#!/usr/bin/env bats
# Many volumes on few, large zones: who shares them, what is finished, and where the room goes.

load cli

MIB=$((1 << 20))

setup() {
	shale_setup
	start_daemon
}

# real_pool SIZE [OPTION...]: 3+1 on sparse images with the zones of a ZN540.
real_pool() {
	make_images z 4 --kind zns --size "$1" --zone-size 2G --zone-capacity 1077M --max-active 14
	shale pool create tank z?.img --parity 3+1 "${@:2}" >/dev/null
}

# make_volumes COUNT OPTION...: v1, v2 and so on.
make_volumes() {
	seq "$1" | xargs -I {} shale volume create tank/v{} "${@:2}" >/dev/null
}

# write_each COUNT COMMAND
write_each() {
	seq "$1" | xargs -I {} qemu-io -f raw -c "$2" "nbd+unix:///tank/v{}?socket=$SHALE_ROOT/run/shale/nbd.sock" >/dev/null
}

# take_turns COUNT TURNS: each volume writes 1 MiB in each turn.
take_turns() {
	local turn
	for ((turn = 0; turn < $2; turn++)); do
		write_each "$1" "write -P $((turn + 1)) ${turn}M 1M"
	done
}

# costs_at_most RATIO MIB: device bytes for each of so many that users wrote, padding included.
costs_at_most() {
	holds ".device_bytes_written + .device_finish_bytes <= $1 * $2 * $MIB" pool stats tank
}

# The branches that have blocks in each segment of data.
sharers='[.segments[] | select(.class != "metadata") | [.entries[].branch] | unique]'

@test "a new pool's volumes are auto unless they ask for something else, also after a restart" {
	small_pool tank
	holds '.default_affinity == "auto"' pool status tank
	holds '.affinity == "auto"' volume show tank/db
	holds '.affinity == "exclusive"' volume create tank/alone --size 1M --affinity exclusive
	kill_daemon
	start_daemon
	holds '.default_affinity == "auto"' pool status tank
	holds '.affinity == "auto"' volume create tank/new --size 1M
	holds '.affinity == "auto"' volume set tank/alone --affinity auto
}

@test "auto volumes share zones while they are small, and a large and busy one gets its own" {
	small_images z 3
	shale pool create tank z?.img --parity 2+1
	make_volumes 4 --size 1G
	write_each 4 'write 0 64k'
	shale volume create tank/large --size 1G
	nbd-load "$SHALE_ROOT/run/shale/nbd.sock" tank/large write 65536 1 $((24 * MIB)) 0
	shale pool stop tank --force
	holds "$sharers | any(length >= 4) and (map(select(length == 1)) | length >= 8)" pool dump z?.img --verbose
}

@test "volumes that take turns on real zones open few of them, and finish none" {
	real_pool 512G
	make_volumes 16 --size 1T
	take_turns 16 3
	holds 'all(.devices[]; .free_zones >= 248)' pool status tank
	holds 'all(.devices[]; .zones_finished == 0)' pool stats tank
	costs_at_most 1.6 48
}

@test "more exclusive volumes than active zones take turns without a finish" {
	real_pool 512G
	make_volumes 16 --size 1T --affinity exclusive
	take_turns 16 3
	holds 'all(.devices[]; .zones_finished == 0)' pool stats tank
	costs_at_most 3.6 48
}

@test "small volumes take next to nothing of a pool with real zones" {
	make_images c 2 --kind cache --size 16G
	real_pool 2T --cache c0.img --cache c1.img
	make_volumes 100 --size 10G
	write_each 100 'write 0 256k'
	holds ".used == 25 * $MIB and .free > 0.999 * .size" pool status tank
}

@test "status accounts for the room that is neither used nor free" {
	local adds_up='all(., .groups[]; .size == .used + .free + .overhead and
		.overhead == .overhead_reserved + .overhead_affinity + .overhead_metadata)'
	real_pool 512G
	# The spare room covers the part-filled segments of the first few.
	make_volumes 16 --size 1G --affinity exclusive
	write_each 16 'write 0 1M'
	holds "$adds_up and .overhead_reserved == 0 and .overhead_affinity > 8 * 1024 * $MIB" pool status tank
	shale volume create tank/sure --size 10G --reserve
	holds "$adds_up and .overhead_reserved >= 10240 * $MIB" pool status tank
	shale volume remove tank/sure --yes
	eventually holds "$adds_up and .overhead_reserved == 0" pool status tank
}

@test "a clean restart goes on in the open zones" {
	real_pool 512G
	make_volumes 1 --size 1G
	for turn in 0 1 2 3; do
		write_each 1 "write -P $((turn + 1)) ${turn}M 1M"
		stop_daemon
		start_daemon
		holds 'all(.devices[]; .zones_finished == 0)' pool stats tank
	done
	qemu-io -r -f raw -c 'read -P 1 0 1M' -c 'read -P 4 3M 1M' "$(shale volume uri tank/v1)"
	shale pool stop tank --force
	holds '[.segments[] | select(.class == "data")] | length == 1' pool dump z?.img
	shale pool check z?.img
}

@test "stats count each finish, and the capacity that its zone had left" {
	make_images z 2 --kind zns --size 1G --zone-size 16M --max-active 4
	shale pool create tank z?.img --parity 1+1
	holds 'all(.devices[]; has("zones_finished") and has("finish_bytes"))' pool stats tank
	make_volumes 1 --size 1G
	# A crash leaves its zones active, and there is no slot to spare for them.
	for turn in 0 1 2; do
		write_each 1 "write ${turn}M 1M"
		kill_daemon
		start_daemon
	done
	write_each 1 'write 3M 1M'
	holds "all(.devices[]; .zones_finished > 0 and (.finish_bytes / .zones_finished / $MIB | . > 12 and . < 16)) and
		.device_finish_bytes == ([.devices[].finish_bytes] | add)" pool stats tank
}
