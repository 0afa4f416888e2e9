# shellcheck shell=bash

# shellcheck source=../helpers.bash
source "$(dirname "${BASH_SOURCE[0]}")/../helpers.bash"

setup() {
	shale_setup
}

teardown() {
	[[ -S $SHALE_ROOT/tmux ]] && { terminal kill-server || true; }
	[[ ${CLIENT_PID:-} ]] && kill "$CLIENT_PID" 2>/dev/null && { wait "$CLIENT_PID" || true; }
	[[ ${LOOP:-} ]] && { umount -q "$LOOP" || true; } && losetup -d "$LOOP"
	shale_teardown
}

# refused STATUS WORDS COMMAND...: it must exit so, say WORDS on standard error, and print nothing.
refused() {
	local status=0 printed
	printed=$("${@:3}" 2>"$BATS_TEST_TMPDIR/said" </dev/null) || status=$?
	echo "${*:3} -> $status: $(<"$BATS_TEST_TMPDIR/said")"
	((status == $1)) && [[ ! $printed ]] && grep -qF -- "$2" "$BATS_TEST_TMPDIR/said"
}

# says WORDS COMMAND...: it must succeed, and say WORDS on either stream.
says() {
	local said status=0
	said=$("${@:2}" 2>&1) || status=$?
	echo "$said"
	((status == 0)) && [[ $said == *"$1"* ]]
}

# holds FILTER ARGUMENT...: the jq filter must be true of `shale ARGUMENT... --json`.
holds() {
	local json
	json=$(shale "${@:2}" --json) || return
	jq -e "$1" <<<"$json" >/dev/null || { echo "not true: $1; of $json" && return 1; }
}

state_is() {
	holds ".state == \"$2\"" pool status "$1"
}

# on_terminal ANSWER COMMAND_LINE
on_terminal() {
	script -qec "$2" /dev/null <<<"$1"
}

terminal() {
	tmux -u -f /dev/null -S "$SHALE_ROOT/tmux" "$@" 3>&-
}

# open_terminal COLUMNS ROWS COMMAND...: teardown() closes it.
open_terminal() {
	HOME=$SHALE_ROOT terminal new-session -d -x "$1" -y "$2" env PATH="$PATH" "${@:3}"
}

type_keys() {
	terminal send-keys "$@"
}

screen_shows() {
	terminal capture-pane -p | grep -e "$1" >/dev/null
}

set_config() {
	mkdir -p etc/shale
	printf '%s\n' "$@" >etc/shale/shale.conf
}

# Small, since some tests copy or hash them.
small_images() {
	make_images "$1" "$2" --kind zns --size 64M --zone-size 1M
}

# A pool of NAME[0-2].img at 2+1, whose volume NAME/db holds a pattern.
small_pool() {
	small_images "$1" 3
	shale pool create "$1" "$1"[0-2].img --parity 2+1 >/dev/null
	shale volume create "$1/db" --size 1G >/dev/null
	write_pattern "$1/db"
}

write_pattern() {
	qemu-io -f raw -c 'write -P 0x5a 0 3M' -c 'write -P 0xa5 100M 512' "$(shale volume uri "$1")"
}

has_pattern() {
	qemu-io -r -f raw -c 'read -P 0x5a 0 3M' -c 'read -P 0xa5 100M 512' -c 'read -P 0 3M 1M' \
		"$(shale volume uri "$1")"
}

data_uri() {
	shale volume uri tank/data
}

# lose IMAGE...: while the daemon is down after a crash.
lose() {
	kill_daemon
	rm "$@"
	start_daemon
}

# put_away IMAGE...: left where it is, a missing member is taken back when any drive comes or goes.
put_away() {
	mkdir -p away
	mv "$@" away
}

put_back() {
	[[ ! -d away ]] || { mv away/* . && rmdir away; }
}

# fill_with_data SIZE [OPTION...]
fill_with_data() {
	head -c "$1" /dev/urandom >data
	shale volume create tank/data --size "$1" "${@:2}"
	nbdcopy --flush data "$(data_uri)"
}

has_data() {
	qemu-img compare -f raw -F raw data "$(data_uri)"
}

# teardown() ends it.
in_background() {
	"$@" 3>&- &
	CLIENT_PID=$!
}

connect_client() {
	in_background qemu-io -f raw -c 'sleep 60000' "$(shale volume uri "$1")"
	eventually holds '.clients == 1' volume show "$1"
}

fingerprint() {
	cksum "$@"
}

need_loop() {
	need_root
	[[ -e /dev/loop-control && -e /dev/fuse ]] || skip "needs loop devices and FUSE"
}

# At mnt, with a new ext4.
mount_volume() {
	mkfs.ext4 -q "$(shale volume attach "$1" --via loop)"
	mkdir mnt && mount "dev/shale/$1" mnt
}
