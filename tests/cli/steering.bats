#!/usr/bin/env bats
# Where blocks go, as the pool's counters and its dump show it.

load cli

MIB=$((1 << 20))

setup() {
	shale_setup
	start_daemon
}

# load_volume VOLUME PATTERN BLOCK DEPTH SPAN_MIB [COUNT]
load_volume() {
	nbd-load "$SHALE_ROOT/run/shale/nbd.sock" "tank/$1" "$2" "$3" "$4" $(($5 * MIB)) 0 "${@:6}"
}

counter() {
	shale pool stats tank --json | jq "$1"
}

# cached_pool KIND [OPTION]...: 2+1, behind two cache images.
cached_pool() {
	make_images c 2 --kind cache --size 32M
	make_images d 3 --kind "$1" --size 64M --zone-size 1M "${@:2}"
	shale pool create tank d?.img --cache c0.img --cache c1.img --parity 2+1
}

# dump_holds FILTER: stops the pool.
dump_holds() {
	shale pool stop tank --force
	holds "$1" pool dump ./*.img --verbose
}

tiered_pool() {
	make_images d 2 --kind zns --size 32M --zone-size 1M
	make_images s 2 --kind smr --size 128M --zone-size 1M
	shale pool create tank d?.img s?.img --parity 1+1
}

@test "blocks that are read often come from the cache, through a scan and through damage to it" {
	cached_pool zns
	fill_with_data 48M
	shale pool drain tank --wait
	load_volume data read 4096 1 48
	load_volume data read 512 1 1
	holds '.cached_read_bytes == 0' pool stats tank
	load_volume data read 4096 1 2 3072
	load_volume data read 4096 8 48
	before=$(counter .cached_read_bytes)
	load_volume data read 4096 1 2
	holds ".cached_read_bytes - $before > 0.95 * 2 * $MIB" pool stats tank
	holds '[.devices[] | select(.kind == "cache") | .bytes_read] | add > 1e6' pool stats tank
	for image in c?.img; do
		dd if=/dev/zero of="$image" bs=1M seek=4 count=27 conv=notrunc status=none
	done
	nbdcopy --request-size=65536 "$(data_uri)" - | cmp - data
}

@test "a steady writer is destaged from memory, and a qlc drive gets only whole write units and no journal" {
	cached_pool qlc --write-unit 32k
	shale volume create tank/data --size 48M
	load_volume data randwrite 4096 32 48 30000
	load_volume data syncwrite 512 1 48 200
	holds '.destaged_bytes > 5e7 and .journal_read_back_bytes == 0' pool stats tank
	holds 'all(.devices[]; .unaligned_writes == 0)' pool stats tank
	dump_holds '[.segments[] | select(.class != "data") | .group] | unique == [0]'
}

@test "cold data goes down in address order, and what is read often comes back up" {
	tiered_pool
	# Age is kept by segment, and in a shared one the note of the change below would be new.
	shale volume create tank/data --size 8M --group zns --affinity exclusive
	load_volume data write "$MIB" 1 8
	load_volume data randwrite 4096 8 8 1000
	nbdcopy "$(data_uri)" data
	# So that one sweep finds all of it cold.
	sleep 2
	shale volume set tank/data --cold-group smr --cold-after 1s
	eventually holds '.bytes_by_group | keys == ["smr"]' volume show tank/data
	holds '.extents <= 16' volume show tank/data
	shale volume set tank/data --cold-after 1h
	has_data
	holds '.promoted_bytes == 0' pool stats tank
	load_volume data read 65536 1 1 64
	eventually holds ".bytes_by_group.zns == $MIB" volume show tank/data
	has_data
}

@test "a volume with a cold group outgrows its own, and gives way to those without one" {
	tiered_pool
	head -c 60M /dev/urandom >data
	shale volume create tank/data --size 60M --group zns --cold-group smr
	nbdcopy --flush data "$(data_uri)"
	holds '.bytes_by_group | .zns > 5e6 and .smr > 3e7' volume show tank/data
	shale volume create tank/fast --size 1G --group zns
	free=$(shale group list tank --json | jq '.[] | select(.name == "zns") | .free')
	((free > 15 * MIB))
	load_volume fast write "$MIB" 4 $((free / MIB))
	has_data
}

@test "each home range of an e-region volume reads in device order, and a snapshot keeps its own" {
	cached_pool zns
	fill_with_data 16M --affinity exclusive
	load_volume data randwrite 4096 32 16 500
	nbdcopy "$(data_uri)" data
	shale volume snapshot tank/data@before
	shale volume set tank/data --mode e-region --wait
	holds '.extents <= 32' volume show tank/data@before
	load_volume data write "$MIB" 4 16
	holds '.merged_bytes == 0' pool stats tank
	load_volume data randwrite 4096 32 16 2000
	shale pool drain tank --wait
	holds '.extents <= 32' volume show tank/data
	qemu-img compare -f raw -F raw data "$(shale volume uri tank/data@before)"
	home=$(($(shale volume show tank/data --json | jq .segment_size) / 4096))
	dump_holds ".layers[-1].map | group_by(.address / $home | floor) | length >= 8 and
		all(map(.location | split(\":\") | map(tonumber)) | (map(.[0]) | unique | length) == 1 and . == sort)"
}

@test "interleaved sequential writers are kept apart with no hint" {
	make_images d 1 --kind qlc --size 128M --zone-size 512k --write-unit 4k
	shale pool create tank d0.img --parity 1+0
	shale volume create tank/data --size 84M
	load_volume data write "$MIB" 1 84
	load_volume data objectwrite:8:8 65536 8 84 5000
	holds '.cleaned_bytes > 0 and .cleaned_bytes < 0.2 * .user_bytes_written' pool stats tank
}

@test "blocks that are overwritten soon get segments of their own" {
	make_images d 1 --kind zns --size 128M --zone-size 1M
	shale pool create tank d0.img --parity 1+0
	shale volume create tank/data --size 80M
	load_volume data write "$MIB" 1 80
	load_volume data zipfwrite:0.99 4096 32 80 40000
	# Fresh, hot, and at least two kinds of survivor.
	dump_holds '[.segments[] | select(.class == "data") | .temperature] | unique | length >= 4 and index(2) != null'
}

@test "64 exclusive volumes write at once on 14 active zones, and come to rest alone" {
	make_images d 2 --kind zns --size 256M --zone-size 256k --max-active 14
	shale pool create tank d?.img --parity 1+1
	for index in {1..64}; do
		shale volume create "tank/v$index" --size 1M --affinity exclusive >/dev/null
	done
	seq 64 | xargs -P 64 -I {} nbd-load "$SHALE_ROOT/run/shale/nbd.sock" tank/v{} randwrite 4096 2 "$MIB" 0 100
	shale pool drain tank --wait
	dump_holds '[.segments[] | select(.class != "metadata") | [.entries[].branch] | unique] | all(length <= 1) and (add | unique | length) == 65 and length < 4 * 64'
	holds '.errors + .repairable == 0' pool check d?.img
}
