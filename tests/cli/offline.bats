#!/usr/bin/env bats
# pool check, dump and salvage, which need no daemon.

load cli

setup() {
	shale_setup
	start_daemon
}

@test "check passes a crashed pool, and writes nothing" {
	small_pool tank
	refused 1 "shale pool stop" shale pool check tank?.img
	kill_daemon
	before=$(fingerprint tank?.img)
	says "The pool is clean" shale pool check tank?.img
	holds '.clean and .volumes == 1 and .data_blocks >= 769 and .findings == []' pool check tank?.img
	[[ $(fingerprint tank?.img) == "$before" ]]
}

@test "check tells damage that redundancy covers from damage that it does not" {
	small_pool tank
	shale pool drain tank --wait
	stop_daemon
	run -1 shale pool check tank[01].img --json
	jq -e '.errors == 0 and .repairable > 0 and .findings[0].repairable' <<<"$output"
	for image in tank?.img; do
		LC_ALL=C sed -i 's/ZZZZZZZZ/ZZZZZZZY/g' "$image"
	done
	run -1 shale pool check tank?.img
	[[ $output == *"error: "* ]]
}

@test "devices that are no pool's, or given twice, are refused" {
	small_images z 2
	echo hello >notes.txt
	for verb in check dump salvage; do
		refused 1 "notes.txt" shale pool $verb z0.img notes.txt
		refused 1 "same device" shale pool $verb z0.img ./z0.img
	done
	refused 1 "z0.img" shale pool check z?.img
	refused 1 "z0.img" shale pool salvage z?.img --yes
}

@test "dump prints the structures as text and as JSON" {
	small_pool tank
	uuid=$(shale pool status tank -o uuid --no-headings)
	stop_daemon
	says "$uuid" shale pool dump tank?.img
	holds "[.. | strings] | index(\"$uuid\") and index(\"db\")" pool dump tank?.img
	(($(shale pool dump tank?.img --verbose --json | jq '[paths] | length') >
		$(shale pool dump tank?.img --json | jq '[paths] | length')))
}

@test "salvage says what it will do, writes only when told, and recovers a pool that lost its cache" {
	make_images c 2 --kind cache --size 64M
	small_images z 4
	shale pool create tank z?.img --cache c0.img --cache c1.img --parity 3+1
	shale volume create tank/db --size 1G
	write_pattern tank/db
	shale pool drain tank --wait
	shale pool stop tank
	rm c?.img
	before=$(fingerprint z?.img)
	holds '.dry_run and (.notes | length > 0) and .volumes[0].name == "db"' pool salvage z?.img --dry-run
	run -2 shale pool salvage z?.img </dev/null
	[[ $output == *db*--yes* ]]
	run -1 on_terminal no 'shale pool salvage z?.img'
	[[ $(fingerprint z?.img) == "$before" ]]
	holds '.volumes[0].recovered >= 3149824 and .lost == []' pool salvage z?.img --yes
	shale pool start tank
	has_pattern tank/db
}
