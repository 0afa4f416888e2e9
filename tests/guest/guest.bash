# Lets the tests of one .bats file share one running guest.
#
#   setup() { guest_setup -k 6.12; }    # zoned-vm's options
#   teardown() { guest_teardown; }
#   teardown_file() { guest_stop; }
#   @test "..." { in_guest LIBRARY FUNCTION ARGUMENT...; }
#
# FUNCTION is from inside/LIBRARY.bash, or is any command. It runs as root in a fresh shell under
# `set -e`, with inside/common.bash loaded; its output and status come back. What it leaves running
# or mounted is there for the next. $GUEST_OUT here is $OUT there.
# shellcheck shell=bash

GUEST_SOURCE=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
# shellcheck source=../helpers.bash
source "$GUEST_SOURCE/../helpers.bash"

GUEST_STATE=$BATS_FILE_TMPDIR/guest
GUEST_OUT=$GUEST_STATE/out

# Only a hang may reach this, however busy the machine is.
GUEST_PATIENCE_SECONDS=${GUEST_PATIENCE_SECONDS:-900}

guest_is_running() {
	[[ -e $GUEST_STATE/pid ]] && kill -0 "$(<"$GUEST_STATE/pid")" 2>/dev/null
}

guest_probe() {
	local deadline=$((SECONDS + 60))
	printf 'source %q; ps ax -o pid,stat,wchan:20,args | tail -n 20; report_failure "a hang"' \
		"$GUEST_SOURCE/inside/common.bash" >"$GUEST_OUT/probe"
	while guest_is_running && [[ ! -e $GUEST_OUT/probe.result ]] && ((SECONDS < deadline)); do
		sleep 1
	done
	cat "$GUEST_OUT/probe.output" || true
}

# guest_await COMMAND...: fails, showing the console, if the time or the guest runs out.
guest_await() {
	local deadline=$((SECONDS + GUEST_PATIENCE_SECONDS))
	until "$@"; do
		if ((SECONDS > deadline)) || ! guest_is_running ||
			[[ $(<"$GUEST_STATE/console") == *"Kernel panic"* ]]; then
			echo "The guest stopped or hung. Its console:"
			tail -n 60 "$GUEST_STATE/console"
			guest_probe
			return 1
		fi
		sleep 0.25
	done
}

# guest_start [ZONED_VM_OPTION...] [-- QEMU_ARG...]. Small zones make a little data go a long way.
guest_start() {
	local options=()
	while (($#)) && [[ $1 != -- ]]; do
		options+=("$1")
		shift
	done
	mkdir -p "$GUEST_OUT"
	head -c 16M /dev/urandom >"$GUEST_OUT/noise"
	: >"$GUEST_STATE/console"
	ZNS_SIZE=128M ZNS_ZONE_SIZE=2M ZNS_ZONE_CAPACITY=1732K \
		"$GUEST_SOURCE/zoned-vm" -d "$GUEST_STATE" -t 5400 "${options[@]}" "$GUEST_SOURCE/serve" "$@" \
		>"$GUEST_STATE/console" 2>&1 3>&- &
	echo $! >"$GUEST_STATE/pid"
	guest_await test -e "$GUEST_OUT/ready"
}

guest_stop() {
	if guest_is_running; then
		kill "$(<"$GUEST_STATE/pid")"
		timeout 60 tail -s 0.05 --pid="$(<"$GUEST_STATE/pid")" -f /dev/null || true
	fi
	rm -rf "$GUEST_STATE"
}

# Leaves a running guest with blank drives and a daemon.
guest_setup() {
	guest_is_running || guest_start "$@"
	in_guest common start_afresh
}

# A guest in which a test has failed is not used again.
guest_teardown() {
	[[ ${BATS_TEST_COMPLETED:-} ]] || guest_stop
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
		printf 'export %s=%q\n' SHALE_BUILD "$SHALE_BUILD" SHALE_SOURCE "$SHALE_SOURCE" \
			PATIENCE_SECONDS $((GUEST_PATIENCE_SECONDS / 3)) GUEST_KILLS "${GUEST_KILLS:-10}"
		printf 'source %q\n' "$GUEST_SOURCE/inside/common.bash"
		[[ $1 == common ]] || printf 'source %q\n' "$GUEST_SOURCE/inside/$1.bash"
		[[ ! ${GUEST_TRACE:-} ]] || echo "PS4='+ \$EPOCHREALTIME '; set -x"
		printf '%q ' "${@:2}"
	} >"$GUEST_OUT/job.part"
	mv "$GUEST_OUT/job.part" "$GUEST_OUT/job"
}

guest_finish() {
	local hung=0
	guest_await test -s "$GUEST_OUT/result" || hung=1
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
	guest_await guest_rebooted_or_failed || return
	rm "$GUEST_STATE/busy"
	cat "$GUEST_OUT/output"
	[[ -e $GUEST_OUT/ready ]]
}

guest_rebooted_or_failed() {
	[[ -e $GUEST_OUT/ready ]] || grep -qsx '[1-9][0-9]\?' "$GUEST_OUT/result"
}
