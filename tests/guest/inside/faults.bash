# What goes wrong with drives in the field. Every test starts with no pool and blank drives.
# shellcheck shell=bash

DATA=/run/data
URI='nbd+unix:///tank/v?socket=/run/shale/nbd.sock'

# Replaces the front of tank/v with new data.
write_data() {
	make_data "${1:-2M}" "$DATA"
	nbdcopy --flush --connections=1 "$DATA" "$URI"
}

data_is_whole() {
	nbdcopy --connections=1 "$URI" /run/copy
	cmp -n "$(stat -c %s "$DATA")" "$DATA" /run/copy
}

# make_tank OPTION...
make_tank() {
	shale pool create tank "$@"
	shale volume create tank/v --size 16M
	write_data
}

make_usual_tank() {
	make_tank "${ZNS[@]}" --cache "$CACHE0" --cache "$CACHE1" --parity 3+1
}

drives_are_listed() {
	shale pool create tank "$ZNS0" "$ZNS1"
	mkfs.ext4 -q "$CACHE0" 16M
	shale device list
	shale device list --json | jq -e --arg member "$ZNS0" --arg free "$ZNS2" --arg used "$CACHE0" '
		INDEX(.path) | .[$member].pool == "tank" and .[$member].free == false
		and .[$free].free and .[$free].kind == "zns" and .[$free].wear_percent == 0
		and .[$free].media_errors == 0 and .[$used].free == false and (.[$used].use | test("ext4"))'
}

late_drives_are_waited_for() {
	make_usual_tank
	stop_daemon
	unplug "$ZNS0"
	unplug "$CACHE1"
	configure 'device-wait = 1h'
	launch_daemon
	eventually pool_is waiting
	replug
	eventually pool_is healthy
	data_is_whole
}

# The kernel gives each new disk the lowest free name, so these two come back swapped.
renamed_drives_assemble() {
	local disks=("$(add_smr)" "$(add_smr)") hosts=() disk host
	make_tank "${disks[@]}"
	stop_daemon
	for disk in "${disks[@]}"; do
		host=$(basename "$(realpath "/sys/block/${disk##*/}/device")")
		hosts=("${host%%:*}" "${hosts[@]}")
		unplug "$disk"
	done
	for disk in 0 1; do
		echo '0 0 0' >"/sys/class/scsi_host/host${hosts[disk]}/scan"
		eventually test -b "${disks[disk]}"
	done
	[[ $(realpath "/sys/block/${disks[0]##*/}") == */host${hosts[0]}/* ]]
	start_daemon
	pool_is healthy
	data_is_whole
}

a_pool_moves_to_another_host() {
	make_usual_tank
	stop_daemon
	rm -r /var/lib/shale
	start_daemon
	shale pool start tank
	pool_is healthy
	data_is_whole
}

two_pools_of_one_name_are_told_apart() {
	local uuid
	make_tank "$ZNS0" "$ZNS1"
	uuid=$(figure uuid pool status tank)
	shale pool stop tank --forget
	shale pool create tank "$ZNS2" "$ZNS3"
	shale pool stop tank --forget
	refused "two pools" shale pool start tank
	shale pool start "$uuid"
	data_is_whole
}

drives_that_hold_something_need_force() {
	local before
	shale pool create old "$ZNS2"
	shale pool stop old --forget
	mkfs.ext4 -q "$CACHE0" 16M
	printf 'n\np\n1\n\n\nw\n' | busybox fdisk "$CACHE1" >/dev/null
	dd if=/dev/urandom of="$ZNS1" bs=4k count=1 seek=$((40 * 512)) oflag=direct status=none
	before=$(writes_to "$ZNS0")
	refused "an ext4 filesystem" shale pool create tank "$ZNS0" --cache "$CACHE0"
	refused "a dos partition table" shale pool create tank "$ZNS0" --cache "$CACHE1"
	refused "1 written zone" shale pool create tank "$ZNS0" "$ZNS1"
	refused "the pool old" shale pool create tank "$ZNS0" "$ZNS2"
	[[ $(writes_to "$ZNS0") == "$before" ]]
	make_tank "${ZNS[@]}" --cache "$CACHE0" --cache "$CACHE1" --force
	[[ $(wipefs --noheadings --output TYPE "$CACHE0" "$CACHE1" | sort -u) == PMBR && ! -e ${CACHE1}p1 ]]
	data_is_whole
	kernel_log_is_clean
}

writes_to() {
	awk '{ print $5 }' "/sys/block/${1##*/}/stat"
}

busy_and_doubled_drives_are_refused_even_by_force() {
	ln -sf "$ZNS0" /run/alias
	refused "same device" shale pool create tank "$ZNS0" /run/alias --force
	addpart "$QLC0" 1 2048 $((1 << 20))
	refused "same device" shale pool create tank "$QLC0" "${QLC0}p1" --force
	mkfs.ext4 -q "${QLC0}p1" 16M
	mount "${QLC0}p1" /mnt
	echo kept >/mnt/file
	refused "mounted on /mnt" shale pool create tank "${QLC0}p1" --force
	refused "mounted on /mnt" shale pool create tank "$QLC0" --force
	umount /mnt
	mount "${QLC0}p1" /mnt
	grep -x kept /mnt/file
	make_tank "$ZNS0" --cache "$CACHE0"
	refused "in use" shale pool create other "$ZNS0" --force
	refused "in use" mkfs.ext4 -q "$CACHE0"
	data_is_whole
}

a_cloned_drive_is_not_guessed_at() {
	addpart "$QLC0" 1 2048 $((64 << 11))
	addpart "$QLC0" 2 $((256 << 11)) $((64 << 11))
	make_tank "${QLC0}p1"
	shale pool stop tank
	dd if="${QLC0}p1" of="${QLC0}p2" bs=4M iflag=direct oflag=direct status=none
	refused "is a copy" shale pool start tank
	shale pool start tank "${QLC0}p1"
	data_is_whole
}

# A 512e partition of an odd length beside a 4Kn drive, and three shapes of zone in one group.
unlike_drives_share_a_pool() {
	shale image create /run/a.img --kind zns --size 131M --zone-size 4M --zone-capacity 2900K --max-active 0
	shale image create /run/b.img --kind zns --size 64M --sector-size 512
	addpart "$QLC0" 1 2048 $(((200 << 11) + 3))
	shale pool create tank "$ZNS0" /run/a.img /run/b.img "${QLC0}p1" "$CACHE0"
	local group
	for group in zns qlc; do
		shale volume create tank/v --size 16M --group "$group"
		write_data 6M
		shale pool drain tank --wait
		shale pool stop tank
		shale pool start tank
		data_is_whole
		(($(figure sector_size volume show tank/v) == 512))
		shale volume remove tank/v --yes
	done
	kernel_log_is_clean
}

# active_zones DRIVE: prints their write pointers, each as a sum of sectors.
active_zones() {
	blkzone report "$1" | awk '/zcond: [234]/ { sub(",", "", $2); print $2 "+" $8 }'
}

# With no cache the journal is on the ZNS drives too. QEMU refuses a fifteenth active zone.
crashes_never_exceed_the_active_limit() {
	local round left_active=0
	make_tank "${ZNS[@]}" --parity 3+1
	for ((round = 0; round < 16; round++)); do
		write_data 264K
		left_active=$((left_active + $(active_zones "$ZNS0" | wc -l)))
		kill_daemon
		start_daemon
	done
	((left_active > 14))
	data_is_whole
	pool_is healthy
	kernel_log_is_clean
}

# Moving its write pointers behind the daemon's back makes a drive fail the next write to each.
spoil_and_write() {
	local sector
	for sector in $(active_zones "$ZNS1"); do
		dd if=/dev/urandom of="$ZNS1" bs=4k count=1 seek=$(((sector) / 8)) oflag=direct status=none || true
	done
	write_data 4M || exit
	shale pool drain tank --wait || exit
	(($(member_figure "$ZNS1" write_errors) > 0))
}

failed_writes_go_elsewhere() {
	make_usual_tank
	shale pool drain tank --wait
	eventually spoil_and_write
	[[ $(member_figure "$ZNS1" state) == online ]]
	kill_daemon
	start_daemon
	data_is_whole
}

# null_blk can wear a zone out on request.
add_wearing_drive() {
	local folder=/sys/kernel/config/nullb/worn setting
	modprobe null_blk nr_devices=0
	mount_once configfs /sys/kernel/config
	mkdir "$folder"
	for setting in size=128 blocksize=4096 memory_backed=1 zoned=1 zone_size=2 power=1; do
		echo "${setting#*=}" >"$folder/${setting%=*}"
	done
}

# The zones that are being written turn read-only, and one that holds the front of the data goes offline.
worn_zones_are_retired() {
	local folder=/sys/kernel/config/nullb/worn sector full
	add_wearing_drive
	make_tank /dev/worn "$ZNS0" --cache "$CACHE0" --cache "$CACHE1" --parity 1+1
	write_data 6M
	shale pool drain tank --wait
	full=$(blkzone report /dev/worn | awk '/zcond:14/ { sub(",", "", $2); last = $2 } END { print last }')
	echo $((full)) >"$folder/zone_offline"
	for sector in $(active_zones /dev/worn); do
		echo $((sector)) >"$folder/zone_readonly"
	done
	data_is_whole
	write_data 6M
	shale pool drain tank --wait
	shale pool clean tank --wait
	shale pool scrub tank --wait
	kill_daemon
	start_daemon
	(($(member_figure /dev/worn retired_zones) >= 2))
	[[ $(member_figure /dev/worn state) == online ]]
	# What was written since is on this drive too.
	unplug "$ZNS0"
	eventually pool_is degraded
	data_is_whole
	stop_daemon
	rmdir "$folder"
}

a_write_that_times_out_goes_elsewhere() {
	local disks=("$(add_smr)" "$(add_smr)")
	make_tank "${disks[@]}" --cache "$CACHE0" --cache "$CACHE1"
	shale pool drain tank --wait
	ignore_commands write "${disks[0]}" 1 0
	write_data
	shale pool drain tank --wait
	(($(member_figure "${disks[0]}" write_errors) > 0))
	[[ $(member_figure "${disks[0]}" state) == online ]]
	unplug "${disks[1]}"
	eventually pool_is degraded
	data_is_whole
}

# A host-managed disk refuses any write that is out of order.
a_stalling_replacement_is_kept() {
	local disks=("$(add_smr)" "$(add_smr)" "$(add_smr)") began
	make_tank "${disks[@]:0:2}"
	unplug "${disks[0]}"
	eventually pool_is degraded
	ignore_commands write "${disks[2]}" 2 5
	began=$SECONDS
	shale device replace tank "${disks[0]}" "${disks[2]}" --wait
	((SECONDS - began >= 3))
	pool_is healthy
	(($(member_figure "${disks[2]}" write_errors) == 0))
	unplug "${disks[1]}"
	eventually pool_is degraded
	data_is_whole
}

write_to_journal() {
	write_data || exit
	(($(figure journal pool status tank) > 0))
}

a_cache_drive_dies_holding_data() {
	make_usual_tank
	eventually write_to_journal
	unplug "$CACHE0"
	kill_daemon
	configure 'device-wait = 1s'
	start_daemon
	pool_is degraded
	data_is_whole
}

a_drive_vanishes_and_returns_stale() {
	make_usual_tank
	shale pool drain tank --wait
	unplug "$ZNS2"
	eventually pool_is degraded
	data_is_whole
	write_data
	shale pool drain tank --wait
	stop_daemon
	replug
	start_daemon
	data_is_whole
}

has_member() {
	[[ $(shale device list tank -o path --no-headings) == *$1* ]]
}

the_rebuild_script_heals_an_unplugged_drive() {
	local workload
	configure "hook = $SHALE_SOURCE/contrib/shale-rebuild"
	echo "$ZNS3" >/etc/shale/spares
	kill -HUP "$(</run/shaled.pid)"
	make_tank "$ZNS0" "$ZNS1" "$ZNS2" --cache "$CACHE0" --cache "$CACHE1" --parity 2+1
	shale volume create tank/files --size 32M
	mkfs.ext4 -q "$(shale volume attach tank/files)"
	mount /dev/shale/tank/files /mnt
	rm -f /run/stop /run/verifying
	verify_until_stopped /mnt &
	workload=$!
	eventually test -e /run/verifying
	shale pool drain tank --wait
	unplug "$ZNS1"
	eventually grep -q 'shale-rebuild: tank is healthy' "$DAEMON_LOG"
	touch /run/stop
	wait "$workload"
	has_member "$ZNS3"
	# Only a pool that was truly rebuilt can lose a second drive.
	unplug "$ZNS0"
	umount /mnt
	e2fsck -fn /dev/shale/tank/files
	data_is_whole
	shale volume detach tank/files
}
