# One pool of every kind of drive, with a filesystem on each of its groups.
# shellcheck shell=bash

VOLUMES=(zns smr qlc)

make_mixed_pool() {
	local disks=("$(add_smr)" "$(add_smr)" "$(add_smr)")
	dmesg -C
	start_daemon
	shale pool create tank "$ZNS0" "$ZNS1" "$ZNS2" "$ZNS3" "${disks[@]}" "$QLC0" \
		--cache "$CACHE0" --cache "$CACHE1" --write-unit 64k
}

# mount_new GROUP ROUTE MKFS...
mount_new() {
	local path
	shale volume create "tank/$1" --size 1G --group "$1"
	path=$(shale volume attach "tank/$1" --via "$2")
	"${@:3}" -q "$path"
	mkdir -p "/mnt/$1"
	mount "$path" "/mnt/$1"
}

make_filesystems() {
	mount_new zns "$1" mkfs.ext4
	mount_new smr "$1" mkfs.xfs
	mount_new qlc "$1" mkfs.ext4
}

# exercise GROUP FILE_SIZE FIO_OPTION...: the same options always name the same blocks.
exercise() {
	fio --name="$1" --filename="/mnt/$1/data" --size="$2" --rw=randwrite --bssplit=4k/30:32k/40:256k/30 \
		--ioengine=libaio --iodepth=8 --direct=1 --verify=crc32c --verify_fatal=1 \
		--verify_state_save=0 --output-format=terse "${@:3}" >/dev/null
}

cleaned_bytes() {
	shale pool stats tank --json | jq .cleaned_bytes
}

write_and_clean() {
	local volume
	for volume in "${VOLUMES[@]}"; do
		cp -r "$SHALE_SOURCE/src" "/mnt/$volume/"
		exercise "$volume" 32M --do_verify=0
	done
	shale pool drain tank --wait
	# Writing part of each file again leaves segments partly dead.
	for volume in "${VOLUMES[@]}"; do
		exercise "$volume" 32M --io_size=20M --do_verify=0
	done
	shale pool drain tank --wait
	shale pool clean tank --wait
	(($(cleaned_bytes) > 0))
}

restart_and_verify() {
	local volume
	umount "${VOLUMES[@]/#//mnt/}"
	for volume in "${VOLUMES[@]}"; do
		shale volume detach "tank/$volume"
	done
	stop_daemon
	start_daemon
	for volume in "${VOLUMES[@]}"; do
		shale volume attach "tank/$volume" --via "$1"
	done
	e2fsck -fn /dev/shale/tank/zns
	e2fsck -fn /dev/shale/tank/qlc
	xfs_repair -n /dev/shale/tank/smr
	for volume in "${VOLUMES[@]}"; do
		mount "/dev/shale/tank/$volume" "/mnt/$volume"
		diff -r "$SHALE_SOURCE/src" "/mnt/$volume/src"
		exercise "$volume" 32M --verify_only
	done
}

no_drive_saw_an_error() {
	shale pool status tank --check
	shale pool status tank --json |
		jq -e '[.devices[] | .read_errors + .write_errors + .checksum_errors] | add == 0'
	kernel_log_is_clean
}
