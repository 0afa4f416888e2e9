# The guest's side of the tests of ublk, NBD and vhost-user.
# shellcheck shell=bash

MOUNT=/run/mnt

make_volume() {
	shale pool create tank "${ZNS[@]}" --cache "$CACHE0" --cache "$CACHE1" --parity 3+1
	shale volume create tank/v --size 256M
}

# mount_new DEVICE: sets SYSFS too.
mount_new() {
	SYSFS=/sys/block/$(basename "$(realpath "$1")")
	modprobe ext4
	mkfs.ext4 -qF -J size=4 -E lazy_itable_init=1,lazy_journal_init=1 "$1"
	mkdir -p "$MOUNT"
	dmesg -C
	mount -o noinit_itable "$1" "$MOUNT"
}

# attach_and_mount ROUTE DEVICE_PREFIX
attach_and_mount() {
	DEVICE=$(shale volume attach tank/v --via "$1")
	[[ $(realpath "$DEVICE") == "$2"* ]]
	mount_new "$DEVICE"
}

unmount_and_check() {
	umount "$MOUNT"
	e2fsck -fn "$1"
	kernel_log_is_clean
}

# Each round has its own pattern, so a write that was lost does not pass for the one before.
verify_until_told() {
	local round
	for ((round = 1; ; round++)); do
		fio "${FIO_THRIFT[@]}" --thread --directory="$MOUNT" --rw=randwrite --verify=pattern --verify_fatal=1 --verify_state_save=0 \
			--verify_pattern="$(printf '0x%08x' "$round")%o" --randseed="$round" --output=/run/fio.log \
			--name=direct --size=8M --bsrange=512-12k --direct=1 --ioengine=libaio --iodepth=16 \
			--name=buffered --size=2M --bs=8k --fsync=32 || { cat /run/fio.log && return 1; }
		[[ ! -e $OUT/enough ]] || return 0
	done
}

start_workload() {
	rm -f "$OUT/enough"
	verify_until_told &
	WORKLOAD=$!
}

writes_done() {
	local fields
	read -ra fields <"$SYSFS/stat"
	echo "${fields[4]}"
}

# Returns in the thick of writing, which also shows that I/O has resumed.
await_writes() {
	local goal=$(($(writes_done) + 60)) deadline=$((SECONDS + PATIENCE_SECONDS))
	until (($(writes_done) >= goal)); do
		kill -0 "$WORKLOAD"
		((SECONDS < deadline))
		pause 0.05
	done
}

# The last restart is an orderly one, as in an upgrade.
ride_through_restarts() {
	local kills
	use_processors 2
	attach_and_mount "$@"
	start_workload
	for ((kills = 0; kills < ${GUEST_KILLS:-10}; kills++)); do
		await_writes
		kill_daemon
		start_daemon
	done
	await_writes
	stop_daemon
	start_daemon
	await_writes
	touch "$OUT/enough"
	wait "$WORKLOAD"
	refused 'unmount it first' shale volume detach tank/v
	refused 'is attached' shale volume remove tank/v --yes
	unmount_and_check "$DEVICE"
	shale volume detach tank/v
	[[ ! -L $DEVICE ]]
}

# check_commands DEVICE: leaves just 1 MiB in use.
check_commands() {
	local queue
	queue=/sys/block/$(basename "$(realpath "$1")")/queue
	[[ $(<"$queue/write_cache") == 'write back' && $(<"$queue/logical_block_size") == 512 ]]
	make_data 4M /run/data
	blkdiscard -f "$1"
	dd if=/run/data of="$1" bs=1M oflag=direct,dsync status=none
	cmp -n 4M /run/data "$1"
	blkdiscard -z -o 512 -l 1024 "$1"
	blkdiscard -o 1M -l 3M "$1"
	blockdev --flushbufs "$1"
	cmp -n 4M "$1" <(head -c 512 /run/data && head -c 1024 /dev/zero &&
		head -c 1M /run/data | tail -c +1537 && head -c 3M /dev/zero)
}

# check_route ROUTE DEVICE_PREFIX
check_route() {
	local device
	device=$(shale volume attach tank/v --via "$1")
	[[ $(realpath "$device") == "$2"* ]]
	check_commands "$device"
	[[ $(<"/sys/block/$(basename "$(realpath "$device")")/queue/fua") == 1 ]]
	[[ $2 != /dev/ublkb || -d /sys/block/$(basename "$(realpath "$device")")/mq/1 ]]
	(($(figure used volume show tank/v) == 1 << 20))
	shale volume detach tank/v
}

# grow_while_attached ROUTE live|reattach: then reads a snapshot by the same route.
grow_while_attached() {
	local device said bytes
	device=$(shale volume attach tank/v --via "$1")
	head -c 64k /dev/urandom | tee /run/data | dd of="$device" conv=fsync status=none
	bytes=$(blockdev --getsize64 "$device")
	shale volume snapshot "tank/v@$1"
	blkdiscard -f -l 64k "$device"
	said=$(shale volume resize tank/v --size +1G 2>&1)
	if [[ $2 == reattach ]]; then
		[[ $said == *'attached again'* ]]
		shale volume detach tank/v
		shale volume attach tank/v --via "$1"
	fi
	size_is "$device" $((bytes + (1 << 30)))
	shale volume detach tank/v
	device=$(shale volume attach "tank/v@$1" --via "$1")
	(($(blockdev --getro "$device") == 1))
	cmp -n 64k /run/data "$device"
	shale volume detach "tank/v@$1"
}

# Huge pages take all but about 48 MiB away, and dirty pages may fill what is left. Writing goes on
# until reclaim has run into 4 MiB of them.
write_under_memory_pressure() {
	local available_kib goal count
	attach_and_mount "$@"
	make_data 4M /run/data
	# PF_MEMALLOC_NOIO, and buffers that cannot be paged out.
	(($(cut -d ' ' -f 9 "/proc/$(</run/shaled.pid)/stat") & 0x80000))
	(($(<"/proc/$(</run/shaled.pid)/oom_score_adj") == -1000))
	grep -E '^Vm(Lck|Pin):\s+[0-9]{4,}' "/proc/$(</run/shaled.pid)/status"
	available_kib=$(awk '/^MemAvailable/ { print $2 }' /proc/meminfo)
	sysctl -q vm.nr_hugepages=$((available_kib / 2048 - 24)) vm.dirty_ratio=95 vm.dirty_background_ratio=90
	grep -E '^(MemAvailable|HugePages_Total)' /proc/meminfo
	goal=$(($(dirty_pages_met_by_reclaim) + 1024))
	for ((count = 0; $(dirty_pages_met_by_reclaim) < goal; count++)); do
		((count < 50))
		dd if=/run/data of="$MOUNT/copy$count" bs=1M status=none
	done
	sync -f "$MOUNT"
	sysctl -q vm.nr_hugepages=0 vm.dirty_ratio=20 vm.dirty_background_ratio=10
	echo "wrote $((count * 4)) MiB"
	while ((count--)); do
		dd if="$MOUNT/copy$count" bs=1M iflag=direct status=none | cmp - /run/data
	done
	unmount_and_check "$DEVICE"
	shale volume detach tank/v
}

dirty_pages_met_by_reclaim() {
	awk '/^nr_vmscan_(write|immediate_reclaim) / { sum += $2 } END { print sum }' /proc/vmstat
}

# The way out when a pool will not come back: what waits on the paused device fails, and nothing hangs.
abandon_paused_device() {
	local device reader
	device=$(shale volume attach tank/v --via "$1")
	kill_daemon
	dd if="$device" of=/dev/null bs=4k count=1 iflag=direct &
	reader=$!
	mkdir -p /run/elsewhere/run /run/elsewhere/dev
	ln -sfn /run/shale /run/elsewhere/run/shale
	ln -sfn /dev/shale /run/elsewhere/dev/shale
	export SHALE_ROOT=/run/elsewhere
	start_daemon
	refused 'is paused' shale volume detach tank/v
	shale volume detach tank/v --force
	if wait "$reader"; then
		return 1
	fi
	stop_daemon
	unset SHALE_ROOT
	start_daemon
}

is_being_read() {
	[[ -e /sys/block/$1/inflight ]] && (($(awk '{ print $1 }' "/sys/block/$1/inflight")))
}

# A disk that is slow to read holds the first read of the new device open.
kill_during_partition_scan() {
	local disk device
	disk=$(add_smr)
	shale pool create tank "$disk"
	shale volume create tank/v --size 16M
	device=$(shale volume attach tank/v --via ublk)
	printf 'n\np\n1\n\n\nw\n' | busybox fdisk "$device" >/dev/null 2>&1 || true
	shale volume detach tank/v
	stop_daemon
	start_daemon
	ignore_commands read "$disk" 1000 -1
	shale volume attach tank/v --via ublk &
	eventually is_being_read ublkb0
	kill_daemon
	answer_reads_again
	start_daemon
	shale volume attach tank/v --via ublk
	eventually test -b /dev/ublkb0p1
	eventually shale volume detach tank/v
}

# Tells the host of each burst of writes, for it to kill its daemon then.
use_hosts_volume() {
	use_processors 2
	modprobe virtio_blk
	eventually test -b /dev/vda
	[[ -d /sys/block/vda/mq/1 ]]
	check_commands /dev/vda
	mount_new /dev/vda
	start_workload
	while [[ ! -e $OUT/enough ]]; do
		if [[ ! -e $OUT/writing ]]; then
			await_writes
			: >"$OUT/writing"
		fi
		pause 0.05
	done
	wait "$WORKLOAD"
	unmount_and_check /dev/vda
}

TRACING=/sys/kernel/tracing

flushes_of_cache() {
	local fields
	read -ra fields <"/sys/block/${CACHE0##*/}/stat"
	echo "${fields[15]}"
}

# count_costs NAME FIO_OPTION...: prints what the daemon asks of the kernel for 100 requests of 4 KiB, and sets
# COMMANDS and FLUSHES.
count_costs() {
	local others calls
	FLUSHES=$(flushes_of_cache)
	: >"$TRACING/trace"
	echo 1 >"$TRACING/tracing_on"
	fio "${FIO_THRIFT[@]}" --thread --name=costs --filename="$DEVICE" --direct=1 --ioengine=libaio --bs=4k --size=2M \
		--number_ios=100 --output=/run/fio.log "${@:2}"
	echo 0 >"$TRACING/tracing_on"
	FLUSHES=$(($(flushes_of_cache) - FLUSHES))
	read -r COMMANDS others calls < <(awk '/io_uring_submit_req/ { if (/URING_CMD/) commands++; else others++ }
		/sys_enter/ { calls++ } END { print commands + 0, others + 0, calls + 0 }' "$TRACING/trace")
	echo "$1: $COMMANDS ublk commands, $others other ring entries, $calls system calls, $FLUSHES flushes of a cache drive"
}

count_costs_on_ublk() {
	DEVICE=$(shale volume attach tank/v --via ublk)
	dd if="$OUT/noise" of="$DEVICE" bs=1M count=2 oflag=direct conv=fsync status=none
	mount_once tracefs "$TRACING"
	echo 0 >"$TRACING/tracing_on"
	ls "/proc/$(</run/shaled.pid)/task" >"$TRACING/set_event_pid"
	echo io_uring:io_uring_submit_req raw_syscalls:sys_enter >"$TRACING/set_event"
	count_costs 'reads, depth 1' --rw=randread
	((COMMANDS >= 100 && COMMANDS < 150))
	count_costs 'reads, depth 32' --rw=randread --iodepth=32 --iodepth_batch=32 --iodepth_batch_complete_min=32
	count_costs 'writes, depth 1' --rw=randwrite
	((COMMANDS >= 100 && COMMANDS < 150))
	count_costs 'writes, depth 32' --rw=randwrite --iodepth=32 --iodepth_batch=32 --iodepth_batch_complete_min=32
	count_costs 'writes with FUA, depth 1' --rw=randwrite --sync=dsync
	((FLUSHES < 50))
	: >"$TRACING/set_event"
	: >"$TRACING/set_event_pid"
	shale volume detach tank/v
	no_drive_saw_an_error
}
