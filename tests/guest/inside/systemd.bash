# A machine with Shale installed, and a volume in /etc/fstab.
# shellcheck shell=bash

PATH=/usr/sbin:/usr/bin:/sbin:/bin
DATA=/srv/data

report_failure() {
	echo "failed at $1" >&2
	journalctl -b --no-pager -n 60 >&2
}

# A database of its own spares dpkg the reading of the host's, whose libraries are there all the same.
install_package() {
	mkdir -p /var/lib/dpkg-guest/{info,updates}
	touch /var/lib/dpkg-guest/status
	dpkg --admindir=/var/lib/dpkg-guest --force-depends --force-unsafe-io --install "$OUT/$1"/shale_*.deb
}

install_and_configure() {
	install_package first
	shale daemon wait --timeout "${PATIENCE_SECONDS}s"
	shale pool create tank "$QLC0" --cache "$CACHE0" --cache "$CACHE1"
	shale volume create tank/data --size 200M
	mkfs.ext4 -q "$(shale volume attach tank/data --persist)"
	mkdir -p "$DATA"
	# On a busy host the emulated boot alone outlasts the usual 90 seconds.
	echo "/dev/shale/tank/data $DATA ext4 x-systemd.device-timeout=30min 0 2" >>/etc/fstab
	systemctl daemon-reload
	systemctl start srv-data.mount
}

mounted_at_boot() {
	findmnt "$DATA"
	[[ $(systemctl is-active shaled local-fs.target | sort -u) == active ]]
	shale pool status tank --check
}

# journal_has WORDS JOURNALCTL_OPTION...
journal_has() {
	[[ $(journalctl --no-pager -o cat "${@:2}") == *$1* ]]
}

# Nothing here is synced: only a clean unmount keeps it.
write_and_reboot() {
	cp -r "$SHALE_SOURCE/cli" "$DATA/"
	systemctl reboot --no-block
	sleep infinity
}

shutdown_was_clean() {
	journal_has "Unmounted*$DATA*Stopping*shaled*Stopped*shaled" -b -1 _PID=1
	if journal_has 'timed out' -b -1 || journal_has 'recovering journal' -b; then
		return 1
	fi
	diff -r "$SHALE_SOURCE/cli" "$DATA/cli"
}

systemd_restarts_a_killed_daemon() {
	systemctl kill --signal=KILL shaled
	dd if=/dev/urandom of="$DATA/after-kill" bs=64k count=8 oflag=direct conv=fsync status=none
	shale daemon wait --timeout "${PATIENCE_SECONDS}s"
	[[ $(systemctl show shaled -p NRestarts --value) == 1 ]]
	mounted_at_boot
	kernel_log_is_clean
}

upgrade_under_a_writer() {
	local old_pid writer
	old_pid=$(systemctl show shaled -p MainPID --value)
	rm -f /run/stop /run/verifying
	verify_until_stopped "$DATA" &
	writer=$!
	eventually test -e /run/verifying
	install_package newer
	shale daemon wait --timeout "${PATIENCE_SECONDS}s"
	[[ $(systemctl show shaled -p MainPID --value) != "$old_pid" ]]
	rm /run/verifying
	eventually test -e /run/verifying
	touch /run/stop
	wait "$writer"
	mounted_at_boot
	kernel_log_is_clean
}

# Each file is listed on the host only once it is synced.
write_synced_files() {
	local count
	for ((count = 0; ; count++)); do
		dd if=/dev/urandom of="$DATA/file$count" bs=$((1000 + count % 7 * 90000)) count=1 conv=fsync status=none
		sync "$DATA"
		md5sum "$DATA/file$count" >>"$OUT/synced"
	done
}

enough_are_synced() {
	(($(wc -l <"$OUT/synced") >= 15))
}

reset_in_mid_write() {
	sync
	: >"$OUT/synced"
	write_synced_files &
	while dd if=/dev/urandom of="$DATA/stream" bs=1M count=16 oflag=direct status=none; do :; done &
	eventually enough_are_synced
	echo b >/proc/sysrq-trigger
}

synced_files_are_whole() {
	journal_has 'recovering journal' -b
	md5sum --quiet -c "$OUT/synced"
	umount "$DATA"
	e2fsck -fn /dev/shale/tank/data
	kernel_log_is_clean
}
