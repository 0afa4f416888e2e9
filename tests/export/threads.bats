#!/usr/bin/env bats
# Several pools at work at once, each on its own thread. tests/races runs these under ThreadSanitizer.

load export

setup() {
	start_pool 64M
	make_pool vat 64M
	shale volume create tank/v --size 32M >/dev/null
	shale volume create vat/v --size 32M >/dev/null
}

pool_threads() {
	cat "/proc/$DAEMON_PID"/task/*/comm | grep '^shale:' | sort | xargs
}

# bytes_written THREAD: by its own system calls, as images in memory are written.
bytes_written() {
	awk '/^wchar/ { print $2 }' "$(dirname "$(grep -lx "$1" "/proc/$DAEMON_PID"/task/*/comm | head -n 1)")/io"
}

# verify POOL OPTION...: fio writes, and checks what it reads back.
verify() {
	fio --name=verify --ioengine=nbd --uri="$(shale volume uri "$1/v")" --rw=randwrite --bsrange=4k-64k --iodepth=16 --size=16M \
		--verify=crc32c --verify_fatal=1 --verify_state_save=0 --minimal "${@:2}" >/dev/null
}

@test "a pool has a thread for as long as it runs, and that thread does its I/O" {
	local before
	[[ $(pool_threads) == 'shale:tank shale:vat' ]]
	shale pool stop vat
	[[ $(pool_threads) == shale:tank ]]
	run -1 shale pool start vat "$SHALE_ROOT/tank-zns0.img"
	shale pool start vat
	[[ $(pool_threads) == 'shale:tank shale:vat' ]]
	[[ $SHALE_ROOT == /dev/shm/* && -r /proc/$DAEMON_PID/io ]] || return 0
	printf '[daemon]\nworkers = 1\n' | install -D /dev/stdin etc/shale/shale.conf
	stop_daemon
	start_daemon
	before=$(bytes_written shale:tank)
	verify vat
	(($(bytes_written shale:vat) > 16 << 20 && $(bytes_written shale:tank) - before < 1 << 20))
	(($(bytes_written shaled) < 1 << 20))
}

@test "two busy pools keep their data through commands, a stream from one to the other, a third pool and a restart" {
	local pool writers=()
	printf '[daemon]\nworkers = 3\nuse-workers = always\n' | install -D /dev/stdin etc/shale/shale.conf
	kill -HUP "$DAEMON_PID"
	for pool in tank vat; do
		in_background verify "$pool" --loops=2
		writers+=("$LAST_PID")
	done
	shale volume snapshot tank/v@s
	make_pool urn 64M
	shale volume send tank/v@s | shale volume receive vat/copy
	shale device fail vat "$SHALE_ROOT/vat-zns1.img"
	shale volume attach vat/copy@s --via vhost-user
	shale pool scrub tank --wait
	shale metrics >/dev/null
	kill -HUP "$DAEMON_PID"
	shale pool destroy urn --yes
	wait "${writers[0]}"
	wait "${writers[1]}"
	shale pool events vat | grep -q device-failed
	stop_daemon
	start_daemon
	verify tank --verify_only
	verify vat --verify_only
	qemu-img compare -q "$(shale volume uri tank/v@s)" "$(shale volume uri vat/copy@s)"
}
