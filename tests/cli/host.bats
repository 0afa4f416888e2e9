#!/usr/bin/env bats
# What the host's own tools see of members and volumes. tests/guest/systemd.bats has udev's part.

load cli

setup() {
	need_loop
	shale_setup
	start_daemon
	small_pool tank
	DB=$SHALE_ROOT/dev/shale/tank/db
}

# Gives tank/db two partitions, and leaves it attached.
partition() {
	printf ',8M\n,8M\n' | sfdisk --quiet --no-reread --no-tell-kernel --wipe always "$(shale volume attach tank/db --via loop)"
	shale volume detach tank/db
	shale volume attach tank/db --via loop
}

@test "mkfs and pvcreate stop at a stopped member, udev is told whose it is, and destroy clears it" {
	truncate -s 320M disk
	LOOP=$(losetup --find --show --partscan disk)
	run -1 shale-udev member "$LOOP"
	uuid=$(shale pool create idle "$LOOP" --json | jq -r .uuid)
	shale pool stop idle
	says $'ID_FS_TYPE=shale_member\nID_FS_USAGE=raid' shale-udev member "$LOOP"
	says "ID_FS_UUID=$uuid" shale-udev member "$LOOP"
	says ID_FS_LABEL=idle shale-udev member "$LOOP"
	before=$(fingerprint disk)
	run -1 mkfs.xfs "$LOOP"
	[[ $output == *'partition table'* ]]
	run -1 on_terminal n "mkfs.ext4 $LOOP"
	run -5 pvcreate --devices "$LOOP" "$LOOP" </dev/null
	[[ $(fingerprint disk) == "$before" ]]
	blockdev --rereadpt "$LOOP"
	[[ ! -e ${LOOP}p1 ]]
	holds '.state == "healthy"' pool start idle
	shale pool destroy idle --yes
	run -2 blkid -p "$LOOP"
	run -1 shale-udev member "$LOOP"
}

@test "partitions have links while their volume is attached, and detach names a mounted one" {
	partition
	[[ $DB-part1 -ef $(realpath "$DB")p1 && $DB-part2 -ef $(realpath "$DB")p2 ]]
	mkfs.ext4 -q "$DB-part2"
	mount --mkdir "$DB-part2" mnt
	refused 1 "p2 is mounted on $SHALE_ROOT/mnt; unmount it first" shale volume detach tank/db
	umount mnt
	partx --delete --nr 2 "$DB"
	shale volume attach tank/db
	[[ -b $DB-part1 && ! -L $DB-part2 ]]
	shale volume detach tank/db
	[[ ! -e dev/shale/tank ]]
}

@test "a volume that is named like a partition keeps its name" {
	partition
	shale volume create tank/db-part1 --size 1M
	shale volume attach tank/db-part1 --via loop
	shale volume detach tank/db
	shale volume attach tank/db --via loop
	(($(blockdev --getsize64 "$DB-part1") == 1 << 20))
	[[ ! -L $DB-part2 ]]
}

@test "--no-scan lasts until the detach, and with --persist beyond it" {
	set_config '[volume tank/db]' 'attach = loop  # mine'
	holds '.no_scan' volume attach tank/db --via loop --no-scan
	holds '.no_scan' volume attach tank/db --via loop --persist
	grep -Fx 'attach = loop no-scan  # mine' etc/shale/shale.conf
	stop_daemon
	start_daemon
	holds '.no_scan and .via == "loop"' volume show tank/db
	shale volume detach tank/db
	holds '.no_scan == false' volume attach tank/db --via loop --persist
	grep -Fx 'attach = loop  # mine' etc/shale/shale.conf
	set_config '[volume tank/db]' 'attach = loop noscan'
	refused 1 "only no-scan may follow" shale config check
}

@test "at a start, originals are attached before their clones, whatever became of the snapshots" {
	shale volume snapshot tank/db@a
	shale volume clone tank/db@a tank/child
	shale volume snapshot tank/child@b
	shale volume clone tank/child@b tank/grandchild
	shale volume rollback tank/db@a --yes
	shale volume remove tank/db@a --yes
	shale volume remove tank/child@b --yes
	stop_daemon
	set_config '[volume tank/'{grandchild,child,db}$']\nattach = vhost-user'
	start_daemon
	[[ $(sed -n 's|.*attached tank/\(.*\) by.*|\1|p' "$DAEMON_LOG" | xargs) == 'db child grandchild' ]]
}

@test "at shutdown a volume is detached once it is unmounted, and in the end by force" {
	mount_volume tank/db
	shale volume create tank/idle --size 1M
	shale volume attach tank/idle --via loop
	in_background "$SHALE_SOURCE/contrib/shale-release" 600
	eventually holds '.via == null' volume show tank/idle
	holds '.via == "loop"' volume show tank/db
	umount mnt
	wait "$CLIENT_PID"
	holds '.via == null' volume show tank/db
	shale volume attach tank/db --via loop
	exec 5<"$DB"
	says 'open; end it first' "$SHALE_SOURCE/contrib/shale-release" 0
	exec 5<&-
	holds '.via == null' volume show tank/db
}
