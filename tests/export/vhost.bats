#!/usr/bin/env bats
# The vhost-user socket, with QEMU halted before its guest starts. tests/guest has a running one.

load export

setup() {
	start_pool
	make_volume 64M
	PORT=$(shale volume attach tank/v --via vhost-user)
}

machine() {
	exec qemu-system-x86_64 -S -nodefaults -display none -accel tcg -smp 4 -m 64M \
		-machine q35,memory-backend=ram -object memory-backend-memfd,id=ram,size=64M,share=on \
		-chardev "socket,id=disk,path=$PORT" -device vhost-user-blk-pci,chardev=disk "$@"
}

start_machine() {
	rm -f monitor
	in_background machine -qmp unix:monitor,server=on,wait=off
	eventually monitor_answers
}

monitor_answers() {
	socat -T 1 -u UNIX:monitor - 2>/dev/null | grep -q QMP
}

@test "one machine connects at a time, and keeps the volume attached" {
	start_machine
	run -1 machine
	grep -q 'refused a second virtual machine' "$DAEMON_LOG"
	run -1 shale volume detach tank/v
	[[ $output == *'virtual machine is connected'* ]]
	kill "$LAST_PID"
	wait "$LAST_PID"
	shale volume detach tank/v
	[[ ! -e $PORT ]]
}

@test "the socket comes back after a kill and after a stop, in the folder as it was set" {
	[[ $(stat -c %a "${PORT%/*}") == 700 ]]
	chmod 750 "${PORT%/*}"
	kill_daemon
	start_daemon
	stop_daemon
	start_daemon
	[[ $(stat -c %a "${PORT%/*}") == 750 ]]
	nbdinfo --is read-only "$URI"
	start_machine
}

@test "a front end that sends nonsense or half a message is dropped, and the next is served" {
	local bytes
	for bytes in '\1\0\0\0\1\0\0\0\377\377\377\177' '\377\0\0\0\1\0\0\0\0\0\0\0' '\2\0\0\0\1\0\0\0\10\0\0\0half'; do
		printf '%b' "$bytes" | socat - "UNIX:$PORT"
	done
	(($(grep -c 'dropped the vhost-user front end' "$DAEMON_LOG") == 2))
	start_machine
}

@test "an attachment whose pool is gone can still be ended" {
	kill_daemon
	rm tank-*.img
	printf '[daemon]\ndevice-wait = 0s\n' | install -D /dev/stdin etc/shale/shale.conf
	launch_daemon
	eventually shale volume detach tank/v
	[[ ! -e $PORT ]]
}
