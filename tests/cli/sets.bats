#!/usr/bin/env bats
# Snapshots of several volumes at one instant, holds, and the paged catalog.

load cli

setup() {
	shale_setup
	start_daemon
	small_pool tank
	shale volume create tank/log --size 1G
}

snapshots_are() {
	holds "map(.volume) | join(\" \") == \"$1\"" volume list tank --type snapshot
}

# Writes a counter to the log and then to the data, for ever. With an argument, checks its snapshots.
count() {
	exec /usr/bin/python3 - "$(shale volume uri "tank/log$1")" "$(shale volume uri "tank/db$1")" "$1" <<-'END'
		import ctypes, itertools, sys
		nbd = ctypes.CDLL("libnbd.so.0")
		nbd.nbd_create.restype = ctypes.c_void_p
		log, data = (ctypes.c_void_p(nbd.nbd_create()) for _ in range(2))
		assert not nbd.nbd_connect_uri(log, sys.argv[1].encode()) and not nbd.nbd_connect_uri(data, sys.argv[2].encode())
		def transfer(call, volume, number=0):
		    sector = ctypes.create_string_buffer(number.to_bytes(8, "little"), 512)
		    assert not call(volume, sector, ctypes.c_size_t(512), ctypes.c_uint64(1 << 29), 0)
		    return int.from_bytes(sector.raw, "little")
		if sys.argv[3]:
		    logged, stored = transfer(nbd.nbd_pread, log), transfer(nbd.nbd_pread, data)
		    print(logged, stored)
		    sys.exit(not (stored and logged - stored in (0, 1)))
		for number in itertools.count(1):
		    transfer(nbd.nbd_pwrite, log, number)
		    transfer(nbd.nbd_pwrite, data, number)
	END
}

@test "a set is of one instant, while writes go on" {
	in_background count ''
	eventually holds '.volumes[] | select(.name == "db") | .writes > 2' pool stats tank
	for name in a b c d e; do
		holds 'map(.name) | length == 2 and (first | startswith("tank/log@"))' volume snapshot "tank/log@$name" "tank/db@$name"
	done
	kill_daemon
	start_daemon
	for name in a b c d e; do
		(count "@$name")
	done
}

@test "a set with one bad name takes nothing" {
	small_pool lake
	holds '.name == "tank/log@old"' volume snapshot tank/log@old
	refused 1 'already exists' shale volume snapshot tank/db@old tank/log@old
	refused 1 'already exists' shale volume snapshot tank/db@old tank/log@old --if-not-exists
	refused 1 'no volume tank/none' shale volume snapshot tank/db@new tank/none@new
	refused 1 'not a valid snapshot name' shale volume snapshot tank/db@new tank/log@.new
	refused 1 'named twice' shale volume snapshot tank/db@one tank/log@one tank/db@two
	refused 1 'one pool' shale volume snapshot tank/db@new lake/db@new
	refused 2 'not of the form' shale volume snapshot tank/db@new tank/log
	snapshots_are log@old
	shale volume snapshot tank/db@old
	holds 'map(.changed) == [false, false]' volume snapshot tank/db@old tank/log@old --if-not-exists
}

@test "a set is refused if its reservations fit only one at a time" {
	for name in one two; do
		shale volume create "tank/$name" --size 12M --reserve
		qemu-io -f raw -c 'write 0 12M' "$(shale volume uri "tank/$name")"
	done
	free=$(shale pool status tank --json | jq .free)
	shale volume create tank/rest --size $((free / 4096 * 4096 - (18 << 20))) --reserve
	refused 1 'reservation' shale volume snapshot tank/one@a tank/two@a
	snapshots_are ''
	shale volume snapshot tank/two@a
}

@test "a held snapshot stays until its last hold is released" {
	shale volume snapshot tank/db@a tank/log@a
	shale volume hold tank/db@a audit
	holds '.holds == ["audit", "backup:far"]' volume hold tank/db@a backup:far
	refused 1 'already has' shale volume hold tank/db@a audit
	holds '.changed == false' volume hold tank/db@a audit --if-not-exists
	refused 1 'letters' shale volume hold tank/db@a 'two words'
	refused 2 'not of the form' shale volume hold tank/db audit
	holds '.holds == []' volume clone tank/db@a tank/copy
	shale volume rename tank/db@a b
	kill_daemon
	start_daemon
	says 'audit,backup:far' shale volume list tank
	says 'backup:far' shale --complete volume release tank/db@b b
	refused 1 'release tank/db@b audit' shale volume remove tank/log@a tank/db@b --yes --force
	shale volume release tank/db@b audit
	refused 1 'no hold' shale volume release tank/db@b audit
	holds '.changed == false' volume release tank/db@b audit --if-exists
	refused 1 'is held' shale volume remove tank/db@b --yes
	shale volume release tank/db@b backup:far
	shale volume remove tank/db@b --yes
	snapshots_are log@a
}

@test "holds work in a degraded pool, and too many are refused" {
	shale volume snapshot tank/db@a
	lose tank2.img
	for index in {1..15}; do
		shale volume hold tank/db@a "$(printf %063d "$index")"
	done
	refused 1 '1,000 bytes' shale volume hold tank/db@a "$(printf %063d 16)"
	holds '.holds | length == 15' volume show tank/db@a
}

@test "a catalog is paged once every member is there, and outlasts a kill, a rename and a salvage" {
	shale device fail tank tank2.img
	seq 35 | xargs -I {} shale volume snapshot tank/db@{} tank/log@{}
	shale pool stop tank
	holds '.catalog == null' pool dump tank?.img
	shale pool start tank
	shale device online tank tank2.img
	shale volume snapshot tank/db@last
	shale volume hold tank/db@1 audit
	shale volume rename tank/db shop
	shale volume remove tank/log@{2..35} --yes
	before=$(shale volume list tank -o name,uuid,used,holds)
	kill_daemon
	shale pool check tank?.img
	holds '.catalog.pages > 3 and all(.labels[]; .features["paged-catalog"] == "incompatible")' pool dump tank?.img
	shale pool salvage --yes tank?.img
	holds '.catalog.pages > 3' pool dump tank?.img
	start_daemon
	[[ $(shale volume list tank -o name,uuid,used,holds) == "$before" ]]
	has_pattern tank/shop@35
}
