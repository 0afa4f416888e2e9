# Lets the tests of one .bats file share one running guest.
#
#   setup_file() { guest_start inside/NAME.bash -k 6.12; }    # zoned-vm's options follow
#   teardown_file() { guest_stop; }
#   @test "..." { in_guest FUNCTION ARGUMENT...; }
#
# A boot takes seconds, so a test may instead start a guest of its own, and stop it in teardown().
#
# FUNCTION is from inside/NAME.bash, or is any command. It runs as root in a fresh shell under
# `set -e`, with inside/common.bash loaded; its output and status come back. What it leaves running
# or mounted is there for the next. $GUEST_OUT here is $OUT there.
# shellcheck shell=bash

GUEST_SOURCE=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
# shellcheck source=../helpers.bash
source "$GUEST_SOURCE/../helpers.bash"

# guest_await SECONDS COMMAND...: fails, showing the console, if the time or the guest runs out.
guest_await() {
	local deadline=$((SECONDS + $1))
	until "${@:2}"; do
		if ((SECONDS > deadline)) || ! kill -0 "$GUEST_PID" 2>/dev/null ||
			[[ $(<"$GUEST_STATE/console") == *"Kernel panic"* ]]; then
			echo "The guest stopped or hung. Its console:"
			tail -n 60 "$GUEST_STATE/console"
			return 1
		fi
		sleep 0.25
	done
}

# guest_start LIBRARY [ZONED_VM_OPTION...] [-- QEMU_ARG...]
guest_start() {
	local options=()
	GUEST_LIBRARY=$GUEST_SOURCE/$1
	GUEST_STATE=$(mktemp -d "$BATS_FILE_TMPDIR/guest.XXXXXX")
	GUEST_OUT=$GUEST_STATE/out
	shift
	while (($#)) && [[ $1 != -- ]]; do
		options+=("$1")
		shift
	done
	: >"$GUEST_STATE/console"
	"$GUEST_SOURCE/zoned-vm" -d "$GUEST_STATE" -t 1800 "${options[@]}" "$GUEST_SOURCE/serve" "$@" \
		>"$GUEST_STATE/console" 2>&1 3>&- &
	GUEST_PID=$!
	export GUEST_LIBRARY GUEST_STATE GUEST_OUT GUEST_PID
	guest_await 600 test -e "$GUEST_OUT/ready"
}

guest_stop() {
	[[ ${GUEST_PID:-} ]] || return 0
	kill "$GUEST_PID" 2>/dev/null || true
	timeout 30 tail -s 0.05 --pid="$GUEST_PID" -f /dev/null
	rm -rf "$GUEST_STATE"
}

# guest_begin and guest_finish are the halves of in_guest, for a test that acts meanwhile.
guest_begin() {
	if [[ -e $GUEST_STATE/busy ]]; then
		echo "The guest is still stuck in an earlier test."
		return 1
	fi
	rm -f "$GUEST_OUT/result" "$GUEST_OUT/output"
	touch "$GUEST_STATE/busy"
	{
		printf 'export %s=%q\n' SHALE_BUILD "$SHALE_BUILD" SHALE_SOURCE "$SHALE_SOURCE"
		printf 'source %q\n' "$GUEST_SOURCE/inside/common.bash" "$GUEST_LIBRARY"
		printf '%q ' "$@"
	} >"$GUEST_OUT/job.part"
	mv "$GUEST_OUT/job.part" "$GUEST_OUT/job"
}

guest_finish() {
	local hung=0
	guest_await "${GUEST_JOB_SECONDS:-400}" test -s "$GUEST_OUT/result" || hung=1
	cat "$GUEST_OUT/output"
	((!hung)) || return 1
	rm "$GUEST_STATE/busy"
	return "$(<"$GUEST_OUT/result")"
}

in_guest() {
	guest_begin "$@" && guest_finish
}

# Runs a job that ends in a reboot or a reset of a guest with systemd, and waits for the next boot.
guest_reboot_by() {
	rm "$GUEST_OUT/ready"
	guest_begin "$@" || return
	guest_await "${GUEST_JOB_SECONDS:-400}" guest_rebooted_or_failed || return
	rm "$GUEST_STATE/busy"
	cat "$GUEST_OUT/output"
	[[ -e $GUEST_OUT/ready ]]
}

guest_rebooted_or_failed() {
	[[ -e $GUEST_OUT/ready ]] || grep -qsx '[1-9][0-9]\?' "$GUEST_OUT/result"
}
