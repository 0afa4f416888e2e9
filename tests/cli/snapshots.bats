#!/usr/bin/env bats
# Snapshots, clones, resizing, renaming, and full pools.

load cli

setup() {
	shale_setup
	start_daemon
	small_pool tank
}

# io VOLUME COMMAND...
io() {
	local commands=() command
	for command in "${@:2}"; do
		commands+=(-c "$command")
	done
	qemu-io -f raw -d unmap "${commands[@]}" "$(shale volume uri "$1")"
}

# Writes to tank/db until the pool refuses.
fill() {
	seq -f "write -q -P $1 %gM 1M" 200 500 | qemu-io -f raw "$(shale volume uri tank/db)" >filled 2>&1 || true
	grep -q 'No space left' filled
}

@test "a snapshot stays as it was, is read-only, and shares its blocks" {
	shale volume snapshot tank/db@one
	io tank/db 'write -P 1 0 1M'
	kill_daemon
	start_daemon
	has_pattern tank/db@one
	run ! write_pattern tank/db@one
	holds 'map([.name, .used, .exclusive, .shared]) | sort ==
		[["tank/db", 3149824, 1048576, 2101248], ["tank/db@one", 3149824, 1048576, 2101248]]' volume list
	refused 1 "already" shale volume snapshot tank/db@one
	refused 2 "POOL/VOL@SNAP" shale volume snapshot tank/db
	shale volume remove tank/db@one --yes
	io tank/db 'read -P 1 0 1M' 'read -P 0x5a 1M 2M'
}

@test "a clone is writable and outlives its origin, and rollback asks first" {
	shale volume snapshot tank/db@one
	refused 1 "not in pool tank" shale volume clone tank/db@one pond/copy
	shale volume clone tank/db@one tank/copy
	io tank/db 'write -P 1 0 1M'
	refused 2 "--yes" shale volume rollback tank/db@one
	shale volume attach tank/db --via vhost-user
	refused 1 "detach" shale volume rollback tank/db@one --yes
	shale volume detach tank/db
	io tank/db 'read -P 1 0 1M'
	shale volume rollback tank/db@one --yes
	has_pattern tank/db
	shale volume remove tank/db --yes
	shale volume remove tank/db@one --yes
	has_pattern tank/copy
	write_pattern tank/copy
}

@test "shrinking asks first and needs the volume unused, and growing again shows zeroes" {
	refused 2 "--yes" shale volume resize tank/db --size 1M
	refused 2 "not a size" shale volume resize tank/db --size -1M
	shale volume attach tank/db --via vhost-user
	refused 1 "detach" shale volume resize tank/db --size 1M --yes
	shale volume resize tank/db --size +512M
	shale volume detach tank/db
	connect_client tank/db
	says "note:" shale volume resize tank/db --size +512M
	kill "$CLIENT_PID"
	eventually holds '.clients == 0' volume show tank/db
	[[ $(nbdinfo --size "$(shale volume uri tank/db)") == 2147483648 ]]
	has_pattern tank/db
	shale volume resize tank/db --size 1M --yes
	shale volume resize tank/db --size 1G
	io tank/db 'read -P 0x5a 0 1M' 'read -P 0 1M 2M'
}

@test "renaming takes the snapshots along, and a refusal leaves all of them served" {
	shale volume snapshot tank/db@one
	shale volume create tank/db2 --size 1G
	refused 1 "already" shale volume rename tank/db db2
	has_pattern tank/db
	has_pattern tank/db@one
	uri=$(shale volume uri tank/db)
	shale volume rename tank/db shop
	has_pattern tank/shop
	has_pattern tank/shop@one
	run ! nbdinfo "$uri"
}

@test "a full pool warns, keeps its reservations, and takes as much again after each trim" {
	refused 1 "add a device" shale volume create tank/huge --size 1G --reserve
	shale volume create tank/safe --size 8M --reserve
	fill 1
	first=$(shale pool status tank -o used --bytes --no-headings)
	holds 'any(.event == "space-low" or .event == "pool-full")' pool events
	says "group zns is full" shale pool status tank
	for pattern in 2 3; do
		io tank/db 'write -P 9 200M 4M' 'discard 200M 400M'
		fill $pattern
		[[ $(shale pool status tank -o used --bytes --no-headings) == "$first" ]]
	done
	io tank/safe 'write 0 8M'
	small_images more 1
	shale device add tank more0.img
	io tank/db 'write 900M 8M'
	has_pattern tank/db
}

# bats test_tags=plain-only
@test "a pool with two hundred snapshots starts, and each reads as it was" {
	for ((index = 1; index <= 200; index++)); do
		((index % 50)) || io tank/db "write -P $index 8M 4k"
		shale volume snapshot tank/db@$index
	done
	kill_daemon
	start_daemon
	has_pattern tank/db
	for index in 50 149 200; do
		qemu-io -r -f raw -c "read -P $((index / 50 * 50)) 8M 4k" "$(shale volume uri tank/db@$index)"
	done
}

@test "a deep stack of snapshots reads right while cleaning moves its blocks" {
	fill_with_data 8M
	for index in 1 2 3 4 5; do
		shale volume snapshot "tank/data@s$index"
		qemu-io -f raw -c "write -P $index ${index}M 700k" "$(data_uri)"
		qemu-io -f raw -c "write -P $index ${index}M 700k" data
	done
	has_data && has_data
	shale volume set tank/data --parity 1+1 --wait
	shale pool clean tank --wait
	qemu-io -f raw -c 'write 0 20M' "$(shale volume uri tank/db)"
	has_data
}
