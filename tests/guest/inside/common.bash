# What the guest's side of every test shares. There is no SHALE_ROOT: paths are the real ones.
# shellcheck shell=bash

set -eEo pipefail
DAEMON_LOG=/run/shaled.log
# fio would otherwise prepare for 4,096 jobs, and time every request.
# shellcheck disable=SC2034
FIO_THRIFT=(--max-jobs=4 --eta=never --gtod_reduce=1 --disk_util=0 --clocksource=clock_gettime)
trap 'report_failure "${BASH_SOURCE[0]:-job}:$LINENO: $BASH_COMMAND"' ERR

report_failure() {
	echo "failed at $1" >&2
	((BASH_SUBSHELL == 0)) || return 0
	[[ -f $DAEMON_LOG ]] && tail -n 25 "$DAEMON_LOG" >&2
	dmesg | tail -n 15 >&2
	report_stuck_requests >&2
}

report_stuck_requests() {
	local task state
	mount_once debugfs /sys/kernel/debug
	grep -s . /sys/kernel/debug/block/*/{requeue_list,hctx*/{busy,dispatch,cpu*/default_rq_list}} | head -n 8 || true
	for task in /proc/[0-9]*/task/*; do
		if read -r _ _ state _ <"$task/stat" && [[ $state == D ]]; then
			cat "$task/comm" "$task/stack"
		fi
	done 2>/dev/null
}

# pause SECONDS: like sleep, without the cost of a new process.
pause() {
	[[ -p /run/silence ]] || mkfifo /run/silence
	read -rt "$1" <>/run/silence || true
}

# eventually COMMAND...: retries for a long time.
eventually() {
	local deadline=$((SECONDS + PATIENCE_SECONDS))
	until "$@"; do
		((SECONDS < deadline)) || return 1
		pause 0.2
	done
}

# refused WORDS COMMAND...: the command must exit with 1, and say those words.
refused() {
	local said status=0
	said=$(trap - ERR && "${@:2}" 2>&1) || status=$?
	echo "$said"
	((status == 1)) && [[ $said == *"$1"* ]]
}

# Starts the daemon without waiting for its pools. Arguments go to shaled.
launch_daemon() {
	setsid shaled "$@" >>"$DAEMON_LOG" 2>&1 &
	echo $! >/run/shaled.pid
	disown
}

# shellcheck disable=SC2120
start_daemon() {
	launch_daemon "$@"
	shale daemon wait --timeout "${PATIENCE_SECONDS}s"
}

# Does not wait: the next daemon must cope with one that is still dying.
kill_daemon() {
	kill -KILL "$(</run/shaled.pid)"
}

daemon_has_gone() {
	[[ ! -e /proc/$(</run/shaled.pid)/fd/1 ]]
}

stop_daemon() {
	kill -TERM "$(</run/shaled.pid)"
	eventually daemon_has_gone
}

replug() {
	local drive
	for drive in "$CACHE0" "$CACHE1" "$QLC0" "${ZNS[@]}"; do
		[[ -b $drive ]] || { echo 1 >/sys/bus/pci/rescan && break; }
	done
	find_drives
	declare -p CACHE{0,1} QLC0 ZNS{0..3} >/run/drives
	ZNS=("$ZNS0" "$ZNS1" "$ZNS2" "$ZNS3")
}

# Leaves blank drives, and a daemon that knows of no pool.
start_afresh() {
	local drive
	if [[ -e /run/shaled.pid ]] && kill_daemon; then
		eventually daemon_has_gone
	fi
	umount -q /mnt || true
	[[ ! -d /sys/module/scsi_debug ]] || rmmod scsi_debug
	use_processors 1
	replug
	for drive in "${ZNS[@]}"; do
		blkzone reset "$drive"
	done
	for drive in "$CACHE0" "$CACHE1" "$QLC0"; do
		blkdiscard -f "$drive" 2>/dev/null
		[[ ! -e ${drive}p1 ]] || blockdev --rereadpt "$drive"
	done
	rm -rf /var/lib/shale /etc/shale /run/*.img "$DAEMON_LOG"
	dmesg -C
	start_daemon
}

# figure COLUMN COMMAND...: one column of shale's report. jq takes a second to start here.
figure() {
	shale "${@:2}" -o "$1" --bytes --no-headings
}

# member_figure DRIVE COLUMN
member_figure() {
	figure "path,$2" device list tank | awk -v path="$1" '$1 == path { print $2 }'
}

pool_is() {
	[[ $(trap - ERR && figure state pool status tank 2>/dev/null) == "$1" ]]
}

# make_data SIZE FILE: random bytes, from the host: the guest's own come slowly.
make_data() {
	dd if="$OUT/noise" of="$2" iflag=skip_bytes,count_bytes skip=$((SRANDOM % (8 << 20))) count="$1" \
		bs=1M status=none
}

# size_is DEVICE BYTES
size_is() {
	(($(blockdev --getsize64 "$1") == $2))
}

# ignore_commands read|write DISK COUNT RETRIES: an SMR disk never answers that many, and the kernel
# gives each three seconds. -1 retries are no limit. Needs Linux 6.12.
ignore_commands() {
	local -A opcodes=([read]=0x88 [write]=0x8a)
	local device
	device=$(realpath "/sys/block/${2##*/}/device")
	mount_once debugfs /sys/kernel/debug
	echo 3 >"$device/timeout"
	echo "$4" >"$device/scsi_disk/${device##*/}/max_retries"
	echo 99 >"$device/scsi_disk/${device##*/}/max_medium_access_timeouts"
	FAULTS=/sys/kernel/debug/scsi_debug/${device##*/}/error
	echo "0 -$3 ${opcodes[$1]}" >"$FAULTS"
}

answer_reads_again() {
	echo '- 0 0x88' >"$FAULTS"
}

# configure SETTING: for the next daemon, or the next reload.
configure() {
	mkdir -p /etc/shale
	printf '[daemon]\n%s\n' "$1" >/etc/shale/shale.conf
}

# verify_until_stopped FOLDER: writes files and reads them back, until there is a /run/stop.
verify_until_stopped() {
	local round=0
	until [[ -e /run/stop ]]; do
		make_data 300K /run/expected
		dd if=/run/expected of="$1/verified$((round % 8))" bs=100K oflag=direct conv=fsync status=none
		dd if="$1/verified$((round++ % 8))" bs=100K iflag=direct status=none | cmp - /run/expected
		: >/run/verifying
		pause 1
	done
}

# mount_once TYPE FOLDER
mount_once() {
	mountpoint -q "$2" || mount -t "$1" none "$2"
}

# Fails if the kernel has logged an I/O, zone or filesystem error since `dmesg -C`.
kernel_log_is_clean() {
	local pattern='(I/O|zone[a-z ]*|target|medium|FS) error|Sense Key|Unaligned|Zone (Invalid|Boundary|Is)|Corruption|Call Trace'
	if dmesg | grep -iE "$pattern"; then
		return 1
	fi
}

no_drive_saw_an_error() {
	shale pool status tank --check
	[[ $(figure read_errors,write_errors,checksum_errors device list tank) =~ ^[0[:space:]]+$ ]]
	kernel_log_is_clean
}

# Drives that an earlier job took away may have new names.
# shellcheck source=/dev/null
[[ ! -e /run/drives ]] || source /run/drives
ZNS=("$ZNS0" "$ZNS1" "$ZNS2" "$ZNS3")
