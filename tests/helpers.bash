# What the bats tests share. Load it, then call shale_setup in setup() and shale_teardown in
# teardown(). SHALE_BUILD names the build under test; tests/run sets it.
# shellcheck shell=bash

bats_require_minimum_version 1.8.0

SHALE_SOURCE=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
: "${SHALE_BUILD:=$SHALE_SOURCE/build/tests/plain}"
export SHALE_SOURCE SHALE_BUILD PATH=$SHALE_BUILD:$SHALE_BUILD/tests/tools:$PATH:/usr/sbin:/sbin

# Makes an empty SHALE_ROOT and enters it. SHALE_SCRATCH says where; the default is in memory.
shale_setup() {
	local parent=${SHALE_SCRATCH:-/dev/shm}
	if [[ ! ${SHALE_SCRATCH:-} ]] && (($(df -k --output=avail "$parent" | tail -n 1) < 4 << 20)); then
		parent=${TMPDIR:-/tmp}
	fi
	SHALE_ROOT=$(mktemp -d "$parent/shale.XXXXXX")
	DAEMON_LOG=$SHALE_ROOT/daemon.log
	DAEMON_PID=
	# Even where a test expects a failure, a sanitizer's report must not pass for it.
	export SHALE_ROOT ASAN_OPTIONS=exitcode=99 UBSAN_OPTIONS=exitcode=99:print_stacktrace=1
	cd "$SHALE_ROOT" || return
}

# Unmounts and detaches all that is under SHALE_ROOT, and fails unless the daemon then stops cleanly.
shale_teardown() {
	local result=0 path
	[[ ${SHALE_ROOT:-} == */shale.?????? ]] || return 0
	cd /
	findmnt -rn -o TARGET,FSTYPE | awk -v root="$SHALE_ROOT/" 'index($1, root) == 1 && $2 !~ /^fuse/ { print $1 }' |
		sort -r | while read -r path; do umount "$path" || umount -l "$path"; done
	if [[ $DAEMON_PID ]]; then
		for path in "$SHALE_ROOT"/dev/shale/*/*; do
			[[ -L $path ]] && timeout 30 shale volume detach "${path#"$SHALE_ROOT"/dev/shale/}"
		done
		stop_daemon || result=1
	fi
	release_leftovers
	if ((result)) || [[ ! ${BATS_TEST_COMPLETED:-} ]]; then
		[[ -f $DAEMON_LOG ]] && tail -n 60 "$DAEMON_LOG"
	fi
	rm -rf --one-file-system "$SHALE_ROOT"
	return "$result"
}

# What a killed daemon leaves behind of the loop route.
release_leftovers() {
	local path
	findmnt -rn -o TARGET | awk -v root="$SHALE_ROOT/" 'index($1, root) == 1' | while read -r path; do
		losetup -ln -O NAME,BACK-FILE | awk -v mount="$path" 'index($2, mount) == 1 { print $1 }' |
			xargs -r losetup -d
		umount -l "$path"
	done
}

# Starts the daemon without waiting for its pools. Arguments go to shaled.
launch_daemon() {
	shaled "$@" >>"$DAEMON_LOG" 2>&1 3>&- &
	DAEMON_PID=$!
}

# shellcheck disable=SC2120
start_daemon() {
	launch_daemon "$@"
	shale daemon wait --timeout 60s
}

# Fails if the daemon had died by itself.
kill_daemon() {
	local result=0
	kill -KILL "$DAEMON_PID"
	wait "$DAEMON_PID" 2>/dev/null || result=$?
	DAEMON_PID=
	((result == 128 + 9))
}

# Fails unless the daemon exits with 0 within a minute.
stop_daemon() {
	local pid=$DAEMON_PID
	DAEMON_PID=
	kill -TERM "$pid" || true
	timeout 60 tail -s 0.01 --pid="$pid" -f /dev/null || kill -KILL "$pid"
	wait "$pid"
}

# make_images PREFIX COUNT OPTION...: makes PREFIX0.img, PREFIX1.img and so on.
make_images() {
	local prefix=$1 count=$2 index
	shift 2
	for ((index = 0; index < count; index++)); do
		shale image create "$SHALE_ROOT/$prefix$index.img" "$@" >/dev/null
	done
}

# make_pool [NAME [ZNS_SIZE [OPTION...]]]: 3+1 on NAME-zns[0-3].img, with NAME-cache[01].img.
# shellcheck disable=SC2120
make_pool() {
	local name=${1:-tank} size=${2:-256M}
	make_images "$name-cache" 2 --kind cache --size 128M
	make_images "$name-zns" 4 --kind zns --size "$size" --zone-size 4M
	shale pool create "$name" "$SHALE_ROOT/$name"-zns[0-3].img --parity 3+1 \
		--cache "$SHALE_ROOT/$name-cache0.img" --cache "$SHALE_ROOT/$name-cache1.img" "${@:3}" >/dev/null
}

# eventually COMMAND...: retries for 20 seconds.
eventually() {
	local deadline=$((SECONDS + 20))
	until "$@"; do
		((SECONDS < deadline)) || return 1
		sleep 0.05
	done
}

need_root() {
	((EUID == 0)) || skip "needs root"
}
