#!/usr/bin/env bats
# The life of one machine with systemd as PID 1. Each test goes on from the one before.

load guest

# The newer package differs only in its version.
make_packages() {
	local unpacked=$BATS_FILE_TMPDIR/unpacked
	"$SHALE_SOURCE/contrib/build-package" "$GUEST_OUT/first"
	dpkg-deb --raw-extract "$GUEST_OUT"/first/shale_*.deb "$unpacked"
	sed -i 's/^Version: .*/&+1/' "$unpacked/DEBIAN/control"
	mkdir "$GUEST_OUT/newer"
	dpkg-deb -Zgzip --build "$unpacked" "$GUEST_OUT/newer"
}

setup_file() {
	make_packages
	guest_start -s -k 6.12
	in_guest systemd install_and_configure
}

teardown_file() {
	guest_stop
}

@test "a volume in /etc/fstab mounts at boot" {
	guest_reboot_by systemd write_and_reboot
	in_guest systemd mounted_at_boot
}

@test "it was unmounted cleanly at shutdown, before the daemon stopped" {
	in_guest systemd shutdown_was_clean
}

@test "it stays mounted while systemd restarts a killed daemon" {
	in_guest systemd systemd_restarts_a_killed_daemon
}

@test "and while the package is upgraded" {
	in_guest systemd upgrade_under_a_writer
}

@test "after a reset in mid-write, synced files are whole" {
	guest_reboot_by systemd reset_in_mid_write
	in_guest systemd mounted_at_boot
	in_guest systemd synced_files_are_whole
}
