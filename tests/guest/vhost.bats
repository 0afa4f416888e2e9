#!/usr/bin/env bats
# ublk, the kernel's NBD client and vhost-user-blk, through restarts of the daemon.

load guest

teardown() {
	guest_stop
	shale_teardown
}

start_guest_with_volume() {
	guest_start inside/consumers.bash -k "$1"
	in_guest make_volume
}

# try_route ROUTE DEVICE_PREFIX
try_route() {
	in_guest check_route auto "$2"
	in_guest ride_through_restarts "$@"
	in_guest write_under_memory_pressure "$@"
	in_guest abandon_paused_device "$1"
}

@test "Linux 6.12: a mount on ublk rides through ten kills, an upgrade and a shortage of memory" {
	start_guest_with_volume 6.12
	try_route ublk /dev/ublkb
	in_guest check_route nbd /dev/nbd
	in_guest grow_while_attached ublk reattach
	in_guest grow_while_attached nbd live
}

@test "Linux 6.1: so does one on the kernel's NBD client" {
	start_guest_with_volume 6.1
	in_guest refused 'no ublk' shale volume attach tank/v --via ublk
	try_route nbd /dev/nbd
}

@test "a VM uses a volume by vhost-user-blk while the host's daemon is killed and restarted" {
	local port restart
	shale_setup
	start_daemon
	make_pool
	shale volume create tank/vm --size 256M
	port=$(shale volume attach tank/vm --via vhost-user)
	cd "$SHALE_SOURCE"
	guest_start inside/consumers.bash -k 6.12 -- \
		-chardev "socket,id=volume,path=$port,reconnect=1" -device vhost-user-blk-pci,chardev=volume
	guest_begin use_hosts_volume
	for restart in kill kill kill kill kill stop none; do
		guest_await 200 test -e "$GUEST_OUT/writing" -o -s "$GUEST_OUT/result"
		[[ $restart == none ]] || { "${restart}_daemon" && start_daemon; }
		rm -f "$GUEST_OUT/writing"
	done
	touch "$GUEST_OUT/enough"
	guest_finish
	shale volume resize tank/vm --size 320M
	in_guest eventually size_is /dev/vda $((320 << 20))
	nbdcopy "$(shale volume uri tank/vm)" "$SHALE_ROOT/copy.img"
	e2fsck -fn "$SHALE_ROOT/copy.img"
}
