#!/usr/bin/env bats
# Filesystems on a volume that is attached by a loop device.

load export

setup() {
	need_root
	[[ -c /dev/fuse && -c /dev/loop-control ]] || skip "needs FUSE and loop devices"
	start_pool
	make_volume 400M
	DEVICE=$(shale volume attach tank/v --via loop)
	mkdir mnt
}

use_filesystem() {
	mount "$DEVICE" mnt
	cp -r /usr/include/linux mnt/kept
	cp -r /usr/include/linux mnt/removed
	fio --name=file --directory=mnt --size=16M --rw=randwrite --bsrange=512-64k --direct=1 \
		--verify=crc32c --verify_fatal=1 --verify_state_save=0 --output=fio.log
	rm -r mnt/removed
	umount mnt
}

check_files() {
	mount "$DEVICE" mnt
	diff -r /usr/include/linux mnt/kept
	umount mnt
}

restart_and_attach() {
	kill_daemon
	start_daemon
	shale volume attach tank/v --via loop
}

nothing_is_left() {
	[[ ! -L $DEVICE ]] && ! grep -qF "$SHALE_ROOT" /proc/mounts /sys/block/loop*/loop/backing_file 2>/dev/null
}

@test "ext4 is clean after use, a kill and cleaning" {
	[[ $DEVICE == "$SHALE_ROOT/dev/shale/tank/v" ]]
	mkfs.ext4 -q "$DEVICE"
	use_filesystem
	restart_and_attach
	shale pool drain tank --wait
	shale pool clean tank --wait
	e2fsck -fn "$DEVICE"
	check_files
}

@test "XFS is clean after use and a kill" {
	mkfs.xfs -q "$DEVICE"
	use_filesystem
	restart_and_attach
	xfs_repair -n "$DEVICE"
	check_files
}

@test "a discard gives space back" {
	dd if=/dev/urandom of="$DEVICE" bs=1M count=16 oflag=direct status=none
	blkdiscard --length 12M "$DEVICE"
	(($(shale volume show tank/v --json | jq .used) == 4 << 20))
}

@test "a mounted device follows a resize, and its partitions are found at the next attach" {
	mkfs.ext4 -q "$DEVICE"
	mount "$DEVICE" mnt
	(($(blockdev --getsize64 "$DEVICE") == 400 << 20))
	shale volume resize tank/v --size 500M
	(($(blockdev --getsize64 "$DEVICE") == 500 << 20))
	umount mnt
	dd if=/dev/urandom of="$DEVICE" bs=1M seek=499 count=1 oflag=direct status=none
	printf 'n\np\n1\n\n\nw\n' | busybox fdisk "$DEVICE"
	shale volume detach tank/v
	shale volume attach tank/v --via loop
	[[ -e /sys/class/block/$(basename "$(realpath "$DEVICE")")p1 ]]
}

@test "an attached volume has no other writer, and is not removed" {
	run -0 --separate-stderr shale volume attach tank/v
	[[ $output == "$DEVICE" ]]
	run -1 shale volume attach tank/v --via vhost-user
	[[ $output == *'one writer'* ]]
	nbdinfo --is read-only "$URI"
	run -1 qemu-io -f raw -c 'write 0 4k' "$URI"
	run -1 shale volume remove tank/v --yes
	run -1 shale pool stop tank
	shale volume detach tank/v
	nothing_is_left
	qemu-io -f raw -c 'write 0 4k' "$URI"
}

@test "a device that is open or mounted is detached only by force" {
	mkfs.ext4 -q "$DEVICE"
	run -1 shale volume detach tank/v 7<"$DEVICE"
	[[ $output == *'has /dev/loop'*' open'* ]]
	mount "$DEVICE" mnt
	run -1 shale volume detach tank/v
	[[ $output == *'unmount it first'* ]]
	shale volume detach tank/v --force
	umount mnt
	eventually nothing_is_left
}

@test "after a kill under a mount, the dead device is cleared away and synced files are there" {
	mkfs.ext4 -q "$DEVICE"
	mount "$DEVICE" mnt
	cp -r /usr/include/linux mnt/kept
	sync -f mnt
	kill_daemon
	start_daemon
	run -1 shale volume attach tank/v --via loop
	[[ $output == *'unmount it first'* ]]
	umount mnt
	shale volume detach tank/v
	nothing_is_left
	shale volume attach tank/v --via loop
	check_files
}

@test "a daemon that stops takes an unused device with it" {
	stop_daemon
	run ! grep -F "$SHALE_ROOT" /proc/mounts
	start_daemon
	nothing_is_left
}
