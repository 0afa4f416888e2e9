#!/usr/bin/env bats
# Creating, inspecting, stopping and destroying pools.

load cli

setup() {
	shale_setup
	start_daemon
}

@test "status, stats and lists give the documented keys" {
	holds '. == []' pool list
	make_pool
	shale volume create tank/db --size 1G
	write_pattern tank/db
	has_pattern tank/db
	holds '.name == "tank" and .state == "healthy" and .problems == []
		and .used >= 3145728 and .free > 0 and .size >= .used + .free
		and ([.devices[] | [.kind, .group, .state] | join(" ")] | sort ==
			[range(2) | "cache cache online"] + [range(4) | "zns zns online"])
		and ([.devices[].uuid] | unique | length == 6)' pool status tank
	holds '.user_bytes_written == 3146240 and .user_bytes_read >= 4194816 and .cleaned_bytes >= 0
		and ([.devices[].bytes_written] | add >= 4194304)
		and all(.devices[]; .path and .kind and .bytes_read >= 0)' pool stats tank
	holds 'map(.name) == ["tank"]' pool list
	holds "map(.path) | index(\"$SHALE_ROOT/tank-zns3.img\") and length == 6" device list tank
	holds 'length == 6 and all(.[]; .pool == "tank" and .free == false and has("health"))' device list
	shale pool status --check
}

@test "tables take -o, --bytes and --no-headings" {
	small_pool tank
	[[ $(shale pool list | awk 'NR == 1 { $1 = $1; print }') == "NAME STATE SIZE USED FREE" ]]
	[[ $(shale volume list --no-headings -o size) == 1G ]]
	[[ $(shale volume list --no-headings -o SIZE,name --bytes) == "1073741824  tank/db" ]]
	[[ $(shale volume list -o +uuid | head -n 1) == NAME*VIA*UUID ]]
	[[ $(shale pool status tank -o state --no-headings) == healthy ]]
	holds '. == [{"name": "tank/db"}]' volume list -o name
	[[ $(shale --json pool list | jq -r '.[0].name') == tank ]]
}

@test "a dry run shows the layout that create then makes, and writes nothing" {
	small_images z 4
	before=$(fingerprint z?.img)
	plan=$(shale pool create tank z?.img --dry-run --json | jq -c '[.size, .groups[-1].parity]')
	[[ $(fingerprint z?.img) == "$before" ]]
	holds '. == []' pool list
	holds "[.size, .groups[-1].parity] == $plan and (.groups[-1].parity | endswith(\"+0\") | not)" \
		pool create tank z?.img
}

@test "bad names, devices and layouts are refused, and touch nothing" {
	small_images z 3
	make_images c 1 --kind cache --size 64M
	echo precious >notes.txt
	ln -s z0.img link
	ln z1.img hard
	before=$(fingerprint z?.img c0.img notes.txt)
	for name in 'a b' a/b .. a@b $'a\nb' "$(printf '%070d' 0)"; do
		refused 1 "name" shale pool create "$name" z?.img
	done
	refused 1 "absent.img" shale pool create tank z?.img absent.img
	refused 1 "notes.txt" shale pool create tank z?.img notes.txt --force
	refused 1 "same device" shale pool create tank z?.img link --force
	refused 1 "same device" shale pool create tank z?.img hard --force
	refused 1 "same device" shale pool create tank z?.img --cache c0.img --cache ./c0.img --force
	refused 1 "is zoned" shale pool create tank z[01].img --cache z2.img
	refused 1 "put --cache before it" shale pool create tank z?.img c0.img
	refused 1 "4+2" shale pool create tank z?.img --parity 4+2
	[[ $(fingerprint z?.img c0.img notes.txt) == "$before" ]]
	holds '. == []' pool list
}

@test "another pool's device needs --force, and a running pool's is refused even so" {
	small_pool old
	small_images z 2
	refused 1 "in use by pool old" shale pool create new z?.img old2.img --force
	refused 1 "already a pool old" shale pool create old z?.img --force
	shale pool stop old
	before=$(fingerprint ./*.img)
	refused 1 "holds the pool old" shale pool create new z?.img old2.img
	refused 1 "--forget" shale pool create old z?.img
	refused 1 "9+1" shale pool create new old?.img --force --parity 9+1
	[[ $(fingerprint ./*.img) == "$before" ]]
	says "which --force erases" shale pool create new old?.img --force
	holds 'map([.name, .volume_count]) == [["new", 0]]' pool list
}

@test "a drive with a filesystem needs --force, and a mounted one is refused even so" {
	need_loop
	truncate -s 128M disk
	mkfs.ext4 -q disk
	LOOP=$(losetup --find --show disk)
	small_images z 2
	refused 1 "ext4" shale pool create tank z?.img --cache "$LOOP"
	mkdir mnt
	mount "$LOOP" mnt
	refused 1 "$LOOP" shale pool create tank z?.img --cache "$LOOP" --force
	umount mnt
	e2fsck -fn "$LOOP"
	holds "any(.devices[]; .path == \"$LOOP\" and .kind == \"cache\")" \
		pool create tank z?.img --cache "$LOOP" --force
	shale pool stop tank
	[[ $(wipefs --noheadings --output TYPE "$LOOP") == PMBR ]]
	holds "any(.devices[]; .path == \"$LOOP\" and .kind == \"cache\")" pool start tank
}

@test "less safety than usual is said at creation, and status keeps saying so" {
	says "trades safety for speed" make_pool tank 256M --cache-copies 1
	says "--cache-copies" shale pool status tank
	make_images c 1 --kind cache --size 256M
	says "no redundancy" shale pool create lone c0.img
	holds '.devices[0].kind == "qlc"' pool status lone
}

@test "a stopped pool lets go of its devices, and starts again" {
	small_pool tank
	shale pool stop tank
	shale pool stop tank
	state_is tank stopped
	run -4 shale pool status tank --check
	refused 1 "shale pool start tank" shale volume uri tank/db
	shale pool check tank?.img
	shale pool start tank
	says "already running" shale pool start tank
	has_pattern tank/db
	refused 1 "did you mean 'tank'" shale pool stop tnak
}

@test "a read-only pool writes nothing, even after the daemon restarts" {
	small_pool tank
	shale pool stop tank
	before=$(fingerprint tank?.img)
	shale pool start tank --read-only
	kill_daemon
	start_daemon
	state_is tank read-only
	has_pattern tank/db
	run ! write_pattern tank/db
	refused 1 "read-only" shale volume create tank/new --size 1G
	refused 1 "read-only" shale volume remove tank/db --yes
	refused 1 "read-only" shale pool clean tank
	refused 1 "read-only" shale pool destroy tank --yes
	refused 1 "read-only" shale pool start tank
	has_pattern tank/db
	shale pool stop tank
	[[ $(fingerprint tank?.img) == "$before" ]]
}

@test "destroy asks first, and frees the devices" {
	small_pool tank
	refused 2 "--yes" shale pool destroy tank
	run -1 on_terminal n 'shale pool destroy tank'
	has_pattern tank/db
	on_terminal y 'shale pool destroy tank'
	shale pool create again tank?.img
	shale pool stop again
	shale pool destroy again --yes
	stop_daemon
	start_daemon
	holds '. == []' pool list
	refused 1 "tank0.img" shale pool start again tank?.img
}

@test "drain empties the journal, and clean reclaims what was overwritten" {
	make_pool
	shale volume create tank/db --size 1G
	write_pattern tank/db
	qemu-io -f raw -c 'write 200M 64M' "$(shale volume uri tank/db)"
	shale pool drain tank --wait
	holds '.journal == 0' pool status tank
	for ((offset = 200; offset < 264; offset += 4)); do
		echo "discard ${offset}M 3584K"
	done | qemu-io -f raw -d unmap "$(shale volume uri tank/db)" >/dev/null
	shale pool clean tank --wait
	holds '.cleaned_bytes > 0' pool stats tank
	shale pool drain tank
	shale pool clean tank
	shale pool stop tank
	shale pool start tank
	has_pattern tank/db
}

@test "events are listed, followed, and given to the hook without a shell" {
	cat >'my hook' <<-'HOOK'
		#!/bin/sh
		echo "$# $SHALE_EVENT $SHALE_POOL" >>"$SHALE_ROOT/hooked"
	HOOK
	chmod +x 'my hook'
	set_config '[daemon]' "hook = $SHALE_ROOT/my hook"
	kill -HUP "$DAEMON_PID"
	eventually grep -q reloaded "$DAEMON_LOG"
	in_background shale pool events --follow --json >followed
	small_pool tank
	shale pool stop tank
	holds 'map(.event) | first == "pool-started" and last == "pool-stopped"' pool events tank
	eventually grep -q pool-stopped followed
	[[ $(tail -n 1 followed | jq -r .pool) == tank ]]
	eventually grep -qx '0 pool-stopped tank' hooked
}
