# What the guest's side of every test shares. There is no SHALE_ROOT: paths are the real ones.
# shellcheck shell=bash

set -eEo pipefail
DAEMON_LOG=/run/shaled.log
trap 'report_failure "${BASH_SOURCE[0]:-job}:$LINENO: $BASH_COMMAND"' ERR

report_failure() {
	echo "failed at $1" >&2
	((BASH_SUBSHELL == 0)) || return 0
	[[ -f $DAEMON_LOG ]] && tail -n 25 "$DAEMON_LOG" >&2
	dmesg | tail -n 15 >&2
}

# eventually COMMAND...: retries for three minutes.
eventually() {
	local deadline=$((SECONDS + 180))
	until "$@"; do
		((SECONDS < deadline)) || return 1
		sleep 0.2
	done
}

# refused WORDS COMMAND...: the command must exit with 1, and say those words.
refused() {
	local said status=0
	said=$(trap - ERR && "${@:2}" 2>&1) || status=$?
	echo "$said"
	((status == 1)) && [[ $said == *"$1"* ]]
}

# Starts the daemon without waiting for its pools. Arguments go to shaled.
launch_daemon() {
	setsid shaled "$@" >>"$DAEMON_LOG" 2>&1 &
	echo $! >/run/shaled.pid
	disown
}

# shellcheck disable=SC2120
start_daemon() {
	launch_daemon "$@"
	shale daemon wait --timeout 120s
}

# Does not wait: the next daemon must cope with one that is still dying.
kill_daemon() {
	kill -KILL "$(</run/shaled.pid)"
}

daemon_has_gone() {
	[[ ! -e /proc/$(</run/shaled.pid)/fd/1 ]]
}

stop_daemon() {
	kill -TERM "$(</run/shaled.pid)"
	eventually daemon_has_gone
}

# Fails if the kernel has logged an I/O, zone or filesystem error since `dmesg -C`.
kernel_log_is_clean() {
	local pattern='(I/O|zone[a-z ]*|target|medium|FS) error|Sense Key|Unaligned|Zone (Invalid|Boundary|Is)|Corruption|Call Trace'
	if dmesg | grep -iE "$pattern"; then
		return 1
	fi
}
