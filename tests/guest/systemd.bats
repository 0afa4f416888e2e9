#!/usr/bin/env bats
# The life of one machine with systemd as PID 1. Each test goes on from the one before.

load guest

setup_file() {
	guest_start inside/systemd.bash -s -k "${SHALE_GUEST_KERNEL:-6.12}" -- -smp 1
	make -s -C "$SHALE_BUILD" install DESTDIR="$GUEST_OUT/staged" >/dev/null
	in_guest install_and_configure
}

teardown_file() {
	guest_stop
}

@test "a volume in /etc/fstab mounts at boot" {
	guest_reboot_by write_and_reboot
	in_guest mounted_at_boot
}

@test "it was unmounted cleanly at shutdown, before the daemon stopped" {
	in_guest shutdown_was_clean
}

@test "it stays mounted while systemd restarts a killed daemon" {
	in_guest systemd_restarts_a_killed_daemon
}

@test "after a reset in mid-write, synced files are whole" {
	guest_reboot_by reset_in_mid_write
	in_guest mounted_at_boot
	in_guest synced_files_are_whole
}
