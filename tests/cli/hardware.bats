#!/usr/bin/env bats
# What images can show of real machines. guest/hardware.bats has the rest.

load cli

# Prints what a flushed write of 4 KiB to tank/db costs the caches, in KiB.
commit_cost() {
	local commits=() block before filter='[.devices[] | select(.kind == "cache").bytes_written] | add'
	for ((block = 0; block < 200; block++)); do
		commits+=(-c "write -f $((block * 37 % 1024 * 4))k 4k")
	done
	before=$(shale pool stats tank --json | jq "$filter")
	qemu-io -f raw "${commits[@]}" "$(shale volume uri tank/db)" >/dev/null
	echo $((($(shale pool stats tank --json | jq "$filter") - before) / 200 / 1024))
}

@test "a cache's preferred write size pads no commit, whether it is created, added or put in another's place" {
	start_daemon
	small_images z 3
	make_images c 4 --kind qlc --size 256M --write-unit 128k
	shale pool create tank z?.img --cache c0.img --cache c1.img
	shale volume create tank/db --size 64M
	(($(commit_cost) < 32))
	shale device replace tank c0.img c2.img --wait
	shale device add tank --cache c3.img
	shale device remove tank c1.img --wait
	(($(commit_cost) < 32))
}

@test "creation and status say when the cache has too few devices for the parity" {
	start_daemon
	small_images z 4
	make_images c 3 --kind cache --size 64M
	holds '.caches_lacking == 2' pool create tank z?.img --parity 2+2 --cache c0.img --dry-run
	holds '.caches_lacking == 0' pool create tank z?.img --cache c0.img --cache-copies 1 --dry-run
	says "too few cache devices" shale pool create tank z?.img --parity 3+1 --cache c0.img
	says "every fsync waits" shale pool status tank --check
	holds '.caches_lacking == 1 and (.problems[0].action | test("add 1 .* tank --cache"))' pool status tank
	shale device add tank --cache c1.img
	holds '.caches_lacking == 0 and .problems == []' pool status tank
	shale volume create tank/safer --size 1M --parity 2+2
	holds '.caches_lacking == 1' pool status tank
}

@test "with no cache at all, they say so of disks and not of flash" {
	start_daemon
	small_images z 2
	make_images d 2 --kind smr --size 64M
	holds '.caches_lacking == 0 and .problems == []' pool create flash z?.img
	holds '.caches_lacking == 2 and (.problems | length == 1)' pool create disks d?.img
}

# without_io_uring ERRNO
without_io_uring() {
	strace -f -o /dev/null -e trace=io_uring_setup -e inject=io_uring_setup:error="$1" shaled
}

# LeakSanitizer does not run under strace.
# bats test_tags=plain-only
@test "where io_uring is off, the daemon says so, and exits with the status that systemd does not restart on" {
	final=$(sed -n 's/^RestartPreventExitStatus=//p' "$SHALE_BUILD/contrib/shaled.service")
	refused "$final" kernel.io_uring_disabled without_io_uring EPERM
	refused "$final" "Linux 6.1" without_io_uring ENOSYS
	refused 1 "free some memory" without_io_uring ENOMEM
	((final > 2))
}

# bats test_tags=plain-only
@test "configure names a library that is too old" {
	mkdir old build
	sed 's/^Version:.*/Version: 2.1/' "$(pkg-config --variable=pcfiledir liburing)/liburing.pc" >old/liburing.pc
	cd build
	PKG_CONFIG_PATH=$SHALE_ROOT/old run -1 "$SHALE_SOURCE/configure" -q
	[[ $output == *"liburing >= 2.3"* ]]
}
