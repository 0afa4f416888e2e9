#!/usr/bin/env bats
# Volumes, their attachments, and the guards against losing one by accident.

load cli

setup() {
	shale_setup
	start_daemon
	small_pool tank
}

@test "a volume is thin, and show gives the documented keys" {
	shale pool drain tank --wait
	holds '.name == "tank/db" and .size == 1073741824 and .used == 3149824 and .mode == "log"
		and .parity == "2+1" and .group == "zns" and .affinity and .extents >= 2
		and .map_bytes > 0 and .bytes_by_group.zns == .used' volume show tank/db
	[[ $(shale volume uri tank/db) == "nbd+unix:///tank/db?socket=$SHALE_ROOT/run/shale/nbd.sock" ]]
	holds '[.size, .used, .parity, .affinity, .sector_size] == [1649267441664, 0, "1+1", "logs", 4096]' \
		volume create tank/big --size 1.5t --parity 1+1 --affinity logs --sector-size 4096 --mode log --group zns
	[[ $(nbdinfo --size "$(shale volume uri tank/big)") == 1649267441664 ]]
	holds 'map(.name) == ["tank/db", "tank/big"]' volume list tank
}

@test "a bad volume is refused, and changes nothing" {
	refused 1 "already" shale volume create tank/db --size 2G
	refused 1 "no pool 'pond'" shale volume create pond/db --size 1G
	for name in '' a/b .. db@snap 'a b' "$(printf '%0300d' 0)"; do
		refused 1 "name" shale volume create "tank/$name" --size 1G
	done
	refused 1 "size" shale volume create tank/new --size 7E
	refused 1 "size" shale volume create tank/new --size $(((1 << 50) + 4096))
	holds '.size == pow(2; 50)' volume create tank/most --size 1P
	shale volume remove tank/most --yes
	refused 1 "sector" shale volume create tank/new --size 1G --sector-size 1024
	refused 1 "5+1" shale volume create tank/new --size 1G --parity 5+1
	refused 1 "no such group" shale volume create tank/new --size 1G --group smr
	refused 1 "no volume tank/new" shale volume show tank/new
	refused 1 "UTF-8" shale volume show $'tank/\xff'
	holds 'map([.name, .size]) == [["tank/db", 1073741824]]' volume list
	has_pattern tank/db
}

@test "remove asks first, and lasts" {
	refused 2 "--yes" shale volume remove tank/db
	run -1 on_terminal '' 'shale volume remove tank/db'
	has_pattern tank/db
	uri=$(shale volume uri tank/db)
	says "3.00M of data" on_terminal yes 'shale volume remove tank/db'
	run ! nbdinfo "$uri"
	kill_daemon
	start_daemon
	holds '. == []' volume list
	refused 1 "no volume" shale volume remove tank/db --yes
}

@test "a volume with an NBD client is not removed, nor its pool stopped, without --force" {
	connect_client tank/db
	refused 1 "tank/db" shale volume remove tank/db --yes
	refused 1 "tank/db" shale pool stop tank
	refused 1 "tank/db" shale pool destroy tank --yes
	has_pattern tank/db
	shale pool stop tank --force
	state_is tank stopped
}

@test "an attached volume is not removed, nor its pool stopped, even with --force" {
	[[ -S $(shale volume attach tank/db --via vhost-user) ]]
	refused 1 "detach" shale volume remove tank/db --yes --force
	refused 1 "detach" shale pool stop tank --force
	refused 1 "detach" shale pool destroy tank --yes --force
	has_pattern tank/db
	shale volume detach tank/db
	refused 1 "not attached" shale volume detach tank/db
	shale volume remove tank/db --yes
}

@test "a loop device has a stable link, and is not detached while mounted" {
	need_loop
	link=$(shale volume attach tank/db --via loop)
	[[ $link == "$SHALE_ROOT/dev/shale/tank/db" && -b $link ]]
	refused 1 "cannot rest on a volume" shale pool create nested "$link" --force
	mkfs.ext4 -q "$link" 16M
	mkdir mnt
	mount "$link" mnt
	refused 1 "tank/db" shale volume detach tank/db
	umount mnt
	shale volume detach tank/db
	[[ ! -L $link ]]
}

@test "an attachment whose pool is gone can be ended, and keeps the pool from being destroyed" {
	shale volume attach tank/db --via vhost-user
	kill_daemon
	mkdir away
	mv tank?.img away
	set_config '[daemon]' 'device-wait = 0'
	start_daemon
	mv away/* .
	refused 1 "detach" shale pool destroy tank --yes
	shale volume detach tank/db
	shale pool destroy tank --yes
}

@test "--persist attaches at every boot, until it is undone" {
	socket=$(shale volume attach tank/db --via vhost-user --persist)
	stop_daemon
	rm -r run
	start_daemon
	[[ -S $socket ]]
	says "attached again" shale volume detach tank/db
	shale volume detach tank/db --persist
	stop_daemon
	start_daemon
	holds '.via == null and .persistent == false' volume show tank/db
}

@test "--persist leaves every byte of the user's own lines, whatever the encoding" {
	mkdir -p etc/shale
	ln -s ../../real.conf etc/shale/shale.conf
	own=$'\xef\xbb\xbf# caf\xc3\xa9\r\n[Daemon]\r\n  memory=2G ; plenty\r\n[volume tank/db2]\r\nattach = nbd\r\n'
	for charset in UTF-8 UTF-16LE UTF-16BE; do
		printf %s "$own" | iconv -f UTF-8 -t $charset >real.conf
		chmod 640 real.conf
		cp real.conf before
		shale volume attach tank/db --via vhost-user --persist
		shale volume attach tank/db --persist
		printf '%s[volume tank/db]\r\nattach = vhost-user\r\n' "$own" | iconv -f UTF-8 -t $charset | cmp - real.conf
		shale volume detach tank/db --persist
		cmp before real.conf
		[[ -L etc/shale/shale.conf && $(stat -c %a real.conf) == 640 ]]
	done
}

@test "--persist changes only the route of the user's own section, and removal keeps the comments" {
	set_config '[volume tank/db]' '  Attach=ublk  # for the shop' '# the end'
	shale volume attach tank/db --via vhost-user --persist
	[[ $(<etc/shale/shale.conf) == $'[volume tank/db]\n  Attach=vhost-user  # for the shop\n# the end' ]]
	shale volume detach tank/db
	shale volume remove tank/db --yes
	[[ $(<etc/shale/shale.conf) == $'# for the shop\n# the end' ]]
}

@test "--persist into a file with a mistake changes nothing" {
	set_config '[daemon]' 'memroy = 1G'
	refused 1 "line 2" shale volume attach tank/db --via vhost-user --persist
	holds '.via == null' volume show tank/db
	[[ $(<etc/shale/shale.conf) == $'[daemon]\nmemroy = 1G' ]]
}
