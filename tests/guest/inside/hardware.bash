# The guest's side of hardware.bats, which adds the NVMe drives DUAL, ODD, NARROW and WORN.
# shellcheck shell=bash

# shellcheck source=faults.bash
source "$(dirname "${BASH_SOURCE[0]}")/faults.bash"

# listed COLUMNS SERIAL: those columns of each row with that serial number, one space apart.
listed() {
	figure "serial,$1" device list | awk -v serial="$2" '$1 == serial { $1 = ""; print substr($0, 2) }'
}

# is_listed COLUMNS SERIAL PATTERN
is_listed() {
	local rows
	rows=$(listed "$1" "$2")
	echo "$2: $rows"
	# shellcheck disable=SC2053
	[[ $rows == $3 ]]
}

# load_disks COUNT OPTION...: scsi_debug's disks are then /dev/sda and on.
load_disks() {
	modprobe sd_mod
	modprobe scsi_debug delay=0 add_host="$1" "${@:2}"
	eventually has_disks "$1"
}

has_disks() {
	local disks=(/dev/sd?)
	[[ -b ${disks[0]} ]] && ((${#disks[@]} == $1))
}

# Two hosts that reach one store, under one WWID.
load_dual_ported_disk() {
	load_disks 2 vpd_use_hostno=0 dev_size_mb=64 no_lun_0=0
	SERIAL=$(tail -c +5 /sys/block/sda/device/vpd_pg80 | tr -d '\0 ')
	[[ $SERIAL ]]
}

limits_come_from_identify() {
	local drive volume
	eventually is_listed state,max_active DUAL 'free 5'
	drive=$(listed path DUAL)
	make_tank "$drive"
	for volume in {1..8}; do
		shale volume create "tank/v$volume" --size 4M --affinity exclusive
		nbdcopy --flush --connections=1 "$DATA" "${URI/tank\/v/tank/v$volume}"
	done
	(($(active_zones "$drive" | wc -l) <= 5))
	no_drive_saw_an_error
}

two_paths_are_one_disk() {
	load_dual_ported_disk
	is_listed path,state,paths "$SERIAL" '/dev/sda free /dev/sda,/dev/sdb'
	refused "same device" shale pool create tank /dev/sda /dev/sdb
	mkfs.ext4 -q /dev/sdb 16M
	mount /dev/sdb /mnt
	is_listed path,use "$SERIAL" '/dev/sdb mounted on /mnt'
	refused "same disk as /dev/sdb" shale pool create tank /dev/sda --force
	umount /mnt
	make_tank /dev/sda "$CACHE0" --force
	is_listed path,state "$SERIAL" '/dev/sda online'
	[[ $(member_figure /dev/sda serial) == "$SERIAL" ]]
	refused "in use by pool tank" shale pool create other /dev/sdb --force
	refused "in use by pool tank" shale device add tank /dev/sdb --force
	refused "in use by pool tank" shale device replace tank "$CACHE0" /dev/sdb --force
	refused "in use" mkfs.ext4 -q /dev/sdb
	kill_daemon
	start_daemon
	pool_is healthy
	unplug /dev/sda
	eventually is_listed path,state "$SERIAL" '/dev/sdb online'
	unplug "$CACHE0"
	eventually pool_is degraded
	data_is_whole
}

# As multipathd makes it.
make_map() {
	modprobe -a dm-multipath dm-round-robin
	dmsetup create disk --noudevsync --uuid mpath-disk --table \
		"0 $(blockdev --getsz /dev/sda) multipath 0 0 1 1 round-robin 0 2 1 /dev/sda 1 /dev/sdb 1"
	dmsetup mknodes
}

# As multipathd's udev rules leave it.
set_aside_for_multipath() {
	local disk
	mkdir -p /run/udev/data
	for disk in sda sdb; do
		echo E:DM_MULTIPATH_DEVICE_PATH=1 >"/run/udev/data/b$(<"/sys/block/$disk/dev")"
	done
}

the_map_stands_for_its_paths() {
	load_dual_ported_disk
	make_tank /dev/sda
	stop_daemon
	set_aside_for_multipath
	configure 'device-wait = 1h'
	launch_daemon
	eventually pool_is waiting
	pause 2
	pool_is waiting
	make_map
	eventually pool_is healthy
	data_is_whole
	is_listed path,state,paths "$SERIAL" '/dev/dm-0 online /dev/sda,/dev/sdb'
	shale pool destroy tank --yes
	is_listed path,state "$SERIAL" '/dev/dm-0 free'
	refused "a path of /dev/mapper/disk" shale pool create tank /dev/sdb --force
	refused "same device" shale pool create tank /dev/mapper/disk /dev/sdb
	stop_daemon
	dmsetup remove --noudevsync --retry disk
	rm -r /run/udev/data
}

# More zones than one report holds, of which the first 64 have memory of their own behind them.
gap_zones_are_left_alone() {
	load_disks 1 zbc=managed dev_size_mb=128 virtual_gb=3 zone_size_mb=2 zone_cap_mb=1 zone_nr_conv=4 \
		zone_max_open=32 sector_size=4096
	(($(</sys/block/sda/queue/nr_zones) > 1024))
	make_tank /dev/sda
	write_data 8M
	(($(member_figure /dev/sda size) == $(member_figure /dev/sda zones) << 20))
	no_drive_saw_an_error
	kill_daemon
	start_daemon
	data_is_whole
}

# count_resets DRIVE COMMAND...: sets RESETS to the zone commands that it sent past the labels' zones.
count_resets() {
	local tracing=/sys/kernel/tracing major minor zone_sectors
	zone_sectors=$(<"/sys/block/${1##*/}/queue/chunk_sectors")
	IFS=: read -r major minor <"/sys/block/${1##*/}/dev"
	mount_once tracefs "$tracing"
	: >"$tracing/trace"
	echo "dev == $((major << 20 | minor)) && nr_sector == 0 && sector >= $((2 * zone_sectors))" \
		>"$tracing/events/block/block_bio_queue/filter"
	echo 1 >"$tracing/events/block/block_bio_queue/enable"
	"${@:2}"
	echo 0 >"$tracing/events/block/block_bio_queue/enable"
	RESETS=$(grep -c block_bio_queue "$tracing/trace" || true)
	echo "$RESETS zone commands"
}

whole_drives_are_reset_at_once() {
	local drive
	for drive in "$ZNS0" "$(add_smr)"; do
		blkzone finish -o $((16 << 13)) -c 20 "$drive"
		count_resets "$drive" blkzone reset -o $((16 << 13)) -c 2 "$drive"
		((RESETS == 2))
		count_resets "$drive" shale pool create tank "$drive" --force
		((RESETS < 4))
		shale volume create tank/v --size 64M
		write_data 8M
		count_resets "$drive" shale pool destroy tank --yes
		((RESETS == 0))
		[[ $(blkzone report "$drive") != *zcond:@(14| [234])* ]]
	done
}

heat_is_no_failure() {
	is_listed health ZNS0 good
	nvme set-feature "${ZNS0%n1}" -f 4 -v 300
	is_listed health,state ZNS0 'hot free'
	nvme set-feature "${ZNS0%n1}" -f 4 -v 343
	is_listed health WORN failing
}

unusable_drives_have_reasons() {
	blockdev --setro "$CACHE1"
	addpart "$QLC0" 1 2048 $((8 << 11))
	shale device list
	is_listed kind,size,state,use ODD "zns $((96 << 20)) unusable *zone size, 3M, is no power of two"
	is_listed state,use NARROW 'unusable *allows 2 active zones*'
	is_listed state,use CACHE1 'unusable *read-only*'
	is_listed state,use QLC0 '*unusable *has 8 zones*'
	blockdev --setrw "$CACHE1"
	shale device list --json | jq -e 'all(.[]; .free or .pool or .use)'
}
