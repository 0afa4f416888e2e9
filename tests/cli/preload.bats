#!/usr/bin/env bats
# libshale-hints.so, in programs that know nothing of it.
# bats file_tags=plain-only

load cli

setup() {
	need_loop
	shale_setup
	start_daemon
	small_pool tank
	mount_volume tank/db
	LIBRARY=$SHALE_BUILD/.libs/libshale-hints.so
}

preloaded() {
	LD_PRELOAD=$LIBRARY "$@"
}

# with_life WRITE_LIFE FILE first|last: gives a file its blocks, and its lifetime before or after.
with_life() {
	preloaded /usr/bin/python3 - "$@" <<-'END'
		import fcntl, os, struct, sys
		F_SET_RW_HINT = 1036
		fd = os.open(sys.argv[2], os.O_CREAT | os.O_WRONLY)
		calls = [lambda: fcntl.fcntl(fd, F_SET_RW_HINT, struct.pack("Q", int(sys.argv[1]))),
		         lambda: os.posix_fallocate(fd, 0, 1 << 20)]
		for call in calls if sys.argv[3] == "first" else reversed(calls):
		    call()
	END
}

# stand_in ANSWER: a daemon under the root `other`, which keeps each request in `heard`.
stand_in() {
	mkdir -p other/run/shale
	printf '#!/bin/sh\nhead -n 1 >>heard\n%s\n' "$1" >answer
	chmod +x answer
	in_background socat UNIX-LISTEN:other/run/shale/control.sock,fork EXEC:./answer
	eventually test -S other/run/shale/control.sock
}

@test "a file is hinted when it gets blocks, and no longer once they are trimmed" {
	preloaded fallocate -l 1M mnt/plain
	holds '.hints == 1' volume show tank/db
	preloaded fallocate --posix -l 1M mnt/posix
	touch mnt/ahead
	preloaded fallocate --keep-size -l 1M mnt/ahead
	holds '.hints == 3' volume show tank/db
	fallocate -l 1M mnt/holed
	preloaded fallocate --punch-hole -l 4k mnt/holed
	holds '.hints == 3' volume show tank/db
	rm mnt/{plain,posix,ahead} && sync -f mnt && fstrim mnt
	holds '.hints == 0' volume show tank/db
}

@test "a program's write life becomes the lifetime, whichever call comes first" {
	stand_in "echo '{\"result\":{}}'"
	for life in 2 3 5; do
		SHALE_ROOT=$PWD/other with_life $life mnt/$life first
	done
	SHALE_ROOT=$PWD/other with_life 4 mnt/4 last
	[[ $(jq -r .arguments.lifetime heard | xargs) == 'short medium long medium long' ]]
	jq -se 'all([.arguments.ranges[].length] | add == 1048576)' heard
}

@test "calls return what they would have, on other filesystems and with the daemon away" {
	run -0 preloaded fallocate -l 1M in-memory
	[[ ! $output && $(stat -c %s in-memory) == 1048576 ]]
	run -1 preloaded fallocate -l 2G mnt/huge
	[[ $output == *"No space left"* ]]
	rm mnt/huge
	run -1 with_life 99 mnt/odd first
	[[ $output == *"Invalid argument"* ]]
	SHALE_ROOT=$PWD/nobody run -0 preloaded fallocate -l 1M mnt/alone
	[[ ! $output && $(stat -c %s mnt/alone) == 1048576 ]]
	holds '.hints == 0' volume show tank/db
}

@test "a daemon that refuses a hint, or does not answer, is asked only once" {
	stand_in "[ -e mute ] && exec cat >/dev/null; echo '{\"error\":{\"code\":\"ENODEV\"}}'"
	SHALE_ROOT=$PWD/other with_life 2 mnt/refused last
	touch mute
	SHALE_ROOT=$PWD/other with_life 2 mnt/unanswered last
	eventually awk 'END { exit NR != 2 }' heard
}

@test "the library needs only the C library, and exports only what it stands in for" {
	[[ $(objdump -p "$LIBRARY" | awk '$1 == "NEEDED" && $2 !~ /^ld/ { print $2 }') == libc.so.6 ]]
	[[ $(nm -D --defined-only "$LIBRARY" | awk '{ print $3 }' | xargs) == \
		'fallocate fallocate64 fcntl fcntl64 posix_fallocate posix_fallocate64' ]]
}
