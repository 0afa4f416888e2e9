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
	in_guest host set_up_users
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

@test "a service on the socket starts after the daemon, and at shutdown stops before it" {
	in_guest host socket_user_was_served
}

@test "LUKS, LVM and md on volumes are closed before it stops, and come back whole" {
	in_guest host stacks_outlived_the_reboot
}

@test "detach names the holders, and --no-scan keeps them out" {
	in_guest host holders_are_named_and_kept_out
}

@test "snapshots and clones leave their original's links alone" {
	in_guest host copies_take_no_links
}

@test "lsblk shows members as Shale's" {
	in_guest host members_are_shown
}

@test "the volume stays mounted while systemd restarts a killed daemon" {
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
