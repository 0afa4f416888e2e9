#!/usr/bin/env bats
# Automatic snapshots. libfaketime sets the daemon's wall clock, and cannot be loaded before ASan.
# bats file_tags=plain-only

load cli

setup() {
	shale_setup
	set_clock '2030-01-06 22:10'
	start_with_clock
	small_pool tank
}

start_with_clock() {
	LD_PRELOAD=$(echo /usr/lib/*/faketime/libfaketimeMT.so.1) FAKETIME_TIMESTAMP_FILE=$SHALE_ROOT/clock \
		FAKETIME_NO_CACHE=1 FAKETIME_DONT_FAKE_MONOTONIC=1 TZ=UTC launch_daemon
	shale daemon wait --timeout 60s
}

# It stands still there.
set_clock() {
	echo "$1:00" >clock.new
	mv clock.new clock
}

# snapshots_are VOLUME NAMES: an automatic one of January 2030 goes by its day and time.
snapshots_are() {
	local names
	names=$(shale volume list "tank/$1" --type snapshot -o volume --no-headings | sed -E 's/.*@//; s/^auto-203001(.*)00$/\1/' | xargs)
	echo "$names"
	[[ $names == "$2" ]]
}

# at TIME NAMES: of tank/db.
at() {
	set_clock "$1"
	eventually snapshots_are db "$2"
}

@test "snapshots are taken and thinned, across a restart, and the hand-made and the held stay" {
	shale volume snapshot tank/db@auto-20200101-000000
	holds '.keep == "hourly=2,weekly=2" and .snapshot_lag == 0' volume set tank/db --keep weekly=2,hourly=2
	holds '.automatic and .keep == null' volume show tank/db@auto-20300106-221000
	at '2030-01-06 23:01' 'auto-20200101-000000 06-2210 06-2301'
	shale volume hold tank/db@auto-20300106-230100 audit
	shale volume rename tank/db@auto-20200101-000000 mine
	at '2030-01-07 00:00' 'mine 06-2210 06-2301 07-0000'
	kill_daemon
	set_clock '2030-01-07 01:30'
	start_with_clock
	eventually snapshots_are db 'mine 06-2210 06-2301 07-0000 07-0130'
	shale volume rename tank/db@auto-20300107-013000 saved
	at '2030-01-07 02:00' 'mine 06-2210 06-2301 07-0000 saved 07-0200'
	shale volume release tank/db@auto-20300106-230100 audit
	at '2030-01-07 02:01' 'mine 06-2210 07-0000 saved 07-0200'
	has_pattern tank/db@auto-20300107-020000
	shale volume set tank/db --keep hourly=1
	snapshots_are db 'mine saved 07-0200'
	holds '.keep == null and .snapshot_lag == null' volume set tank/db --keep none
	snapshots_are db 'mine saved 07-0200'
}

@test "one that is being read stays, and so does one from the future" {
	shale volume set tank/db --keep hourly=1
	in_background qemu-io -r -f raw -c 'sleep 60000' "$(shale volume uri tank/db@auto-20300106-221000)"
	eventually holds '.clients == 1' volume show tank/db@auto-20300106-221000
	at '2030-01-06 23:00' '06-2210 06-2300'
	holds '.problems == []' pool status tank
	kill "$CLIENT_PID"
	eventually holds '.clients == 0' volume show tank/db@auto-20300106-221000
	at '2030-01-06 23:01' '06-2300'
	at '2030-01-01 08:00' '06-2300 01-0800'
}

@test "a failure stops no other volume, and it and a lag are in status, events and metrics" {
	shale volume snapshot tank/db@base
	holds '.keep == "daily=2"' volume clone tank/db@base tank/twin --keep daily=2
	shale volume create tank/big --size 24M --reserve --keep daily=2
	qemu-io -f raw -c 'write 0 24M' "$(shale volume uri tank/big)"
	free=$(shale pool status tank --json | jq .free)
	shale volume create tank/rest --size $((free / 4096 * 4096 - (12 << 20))) --reserve
	set_clock '2030-01-07 01:00'
	eventually holds '.snapshot_failures == 1 and .snapshot_lag == 3600' pool status tank
	snapshots_are twin '06-2210 07-0100'
	says 'reservation of big' shale pool status tank
	says snapshots-failing shale pool events tank
	shale metrics >printed
	grep -Fx 'shale_pool_snapshot_failures{pool="tank"} 1' printed
	grep -Fx 'shale_volume_snapshot_lag_seconds{pool="tank",volume="big"} 3600' printed
	shale volume remove tank/rest --yes
	set_clock '2030-01-07 01:01'
	eventually holds '.snapshot_failures == 0 and .snapshot_lag == 0 and .problems == []' pool status tank
	shale pool stop tank
	set_clock '2030-01-08 02:00'
	shale pool start tank --read-only
	says 'up to 2h late' shale pool status tank
}

@test "a bad policy is refused, and changes nothing" {
	refused 2 'hourly=24,daily=7' shale volume create tank/new --size 1G --keep 24
	refused 2 'given twice' shale volume set tank/db --keep daily=1,daily=2
	shale volume snapshot tank/db@mine
	refused 1 'is a snapshot' shale volume set tank/db@mine --keep daily=1
	says 'hourly=1,weekly=' shale --complete volume set tank/db --keep hourly=1,w
	holds 'map(.keep) == [null, null]' volume list tank
}

@test "a replica takes no snapshots, thins those that arrive, and keeps the base of the next" {
	small_images lake 3
	shale pool create lake lake?.img
	shale volume set tank/db --keep hourly=5
	shale volume send tank/db@auto-20300106-221000 | shale volume receive lake/db
	shale volume set lake/db --keep daily=2
	at '2030-01-06 23:00' '06-2210 06-2300'
	at '2030-01-07 00:00' '06-2210 06-2300 07-0000'
	at '2030-01-07 01:00' '06-2210 06-2300 07-0000 07-0100'
	holds 'length == 2' volume list lake/db
	base=auto-20300106-221000
	for name in auto-20300106-230000 auto-20300107-0{0,1}0000; do
		shale volume send "tank/db@$name" --from "$base" | shale volume receive lake/db
		base=$name
	done
	set_clock '2030-01-07 01:01'
	eventually holds 'map(.volume[-9:-2]) == ["", "06-2210", "07-0000", "07-0100"]' volume list lake/db
	holds '.keep == "daily=2" and .snapshot_lag == 0' volume show lake/db
}
