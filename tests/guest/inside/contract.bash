# Runs the device contract, tests/unit/device.c, on the guest's drives.
# shellcheck shell=bash

keeps_contract() {
	echo "== $1"
	"$SHALE_BUILD/tests/unit/device" --erase "$1"
}

set_scheduler() {
	echo "$2" >"/sys/block/${1##*/}/queue/scheduler"
}

TRACING=/sys/kernel/tracing

# Emulated drives seldom reorder the parts of a split write, so this watches for the splitting.
zoned_drive_keeps_contract() {
	local scheduler largest
	largest=$(<"/sys/block/${1##*/}/queue/max_sectors_kb")
	mount_once tracefs "$TRACING"
	echo 'rwbs ~ "*W*"' >"$TRACING/events/block/block_split/filter"
	echo 1 >"$TRACING/events/block/block_split/enable"
	modprobe -a bfq kyber-iosched
	for scheduler in mq-deadline bfq kyber none; do
		# Linux 6.1 offers a shingled disk only the first and the last.
		grep -qw "$scheduler" "/sys/block/${1##*/}/queue/scheduler" || [[ $scheduler == @(mq-deadline|none) ]] || continue
		set_scheduler "$1" "$scheduler"
		keeps_contract "$1"
		echo 64 >"/sys/block/${1##*/}/queue/max_sectors_kb"
	done
	echo "$largest" >"/sys/block/${1##*/}/queue/max_sectors_kb"
	echo 0 >"$TRACING/events/block/block_split/enable"
	[[ $(<"$TRACING/trace") != *block_split* ]]
}

back_ends_work() {
	stop_daemon
	"$SHALE_BUILD/tests/unit/runtime"
	"$SHALE_BUILD/tests/guest/scan"
}

every_kind_keeps_contract() {
	stop_daemon
	zoned_drive_keeps_contract "$ZNS0"
	zoned_drive_keeps_contract "$(add_smr)"
	keeps_contract "$CACHE0"
	addpart "$QLC0" 1 2048 $((1 << 20))
	keeps_contract "${QLC0}p1"
	# Resets reached the flash as discards.
	(($(awk '{ print $12 }' "/sys/block/${CACHE0##*/}/stat") > 0))
}

# Later kernels show these disks as conventional ones.
host_aware_disk_works() {
	local disk
	stop_daemon
	disk=$(SMR_MODEL=aware add_smr)
	grep -x host-aware "/sys/block/${disk##*/}/queue/zoned"
	# Such a disk takes the writes that the others refuse.
	CMOCKA_SKIP='writes_off_the_pointer*' keeps_contract "$disk"
}
