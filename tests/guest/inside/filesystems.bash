# One pool of every kind of drive, with a filesystem on each of its groups.
# shellcheck shell=bash

VOLUMES=(zns smr qlc)

make_mixed_pool() {
	local disks=("$(add_smr)" "$(add_smr)" "$(add_smr)")
	dmesg -C
	shale pool create tank "$ZNS0" "$ZNS1" "$ZNS2" "$ZNS3" "${disks[@]}" "$QLC0" \
		--cache "$CACHE0" --cache "$CACHE1" --write-unit 64k
}

# mount_new GROUP ROUTE MKFS...
mount_new() {
	local path
	shale volume create "tank/$1" --size 320M --group "$1"
	path=$(shale volume attach "tank/$1" --via "$2")
	"${@:3}" -q "$path"
	mkdir -p "/mnt/$1"
	mount "$path" "/mnt/$1"
}

make_filesystems() {
	mount_new zns "$1" mkfs.ext4 -J size=4
	mount_new smr "$1" mkfs.xfs
	mount_new qlc "$1" mkfs.ext4 -J size=4
}

# exercise FIO_OPTION...: on every filesystem at once. The same options always name the same blocks.
exercise() {
	local volume jobs=()
	for volume in "${VOLUMES[@]}"; do
		jobs+=(--name="$volume" --filename="/mnt/$volume/data")
	done
	fio --thread --size=12M --rw=randwrite --bssplit=4k/50:32k/40:256k/10 --ioengine=libaio --iodepth=8 \
		--direct=1 --verify=xxhash --verify_fatal=1 --verify_state_save=0 --output-format=terse \
		"${FIO_THRIFT[@]}" "$@" "${jobs[@]}" >/dev/null
}

write_and_clean() {
	local volume
	for volume in "${VOLUMES[@]}"; do
		cp -r "$SHALE_SOURCE/src/export" "/mnt/$volume/"
	done
	exercise --do_verify=0
	shale pool drain tank --wait
	# Writing part of each file again leaves segments partly dead.
	exercise --io_size=8M --do_verify=0
	shale pool drain tank --wait
	shale pool clean tank --wait
	(($(shale pool stats tank --json | jq .cleaned_bytes) > 0))
}

unmount_and_detach() {
	local volume
	umount "${VOLUMES[@]/#//mnt/}"
	for volume in "${VOLUMES[@]}"; do
		shale volume detach "tank/$volume"
	done
}

restart_and_verify() {
	local volume
	unmount_and_detach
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
		diff -r "$SHALE_SOURCE/src/export" "/mnt/$volume/export"
	done
	exercise --verify_only
}

# carry_filesystems ROUTE
carry_filesystems() {
	# Workers submit to the drives from rings of their own.
	configure $'workers = 2\nuse-workers = always'
	stop_daemon
	start_daemon
	make_mixed_pool
	make_filesystems "$1"
	write_and_clean
	no_drive_saw_an_error
	restart_and_verify "$1"
	no_drive_saw_an_error
	unmount_and_detach
}
