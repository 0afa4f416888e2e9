# What the tests of the exports share.
# shellcheck shell=bash

# shellcheck source=../helpers.bash
source "$(dirname "${BASH_SOURCE[0]}")/../helpers.bash"

teardown() {
	local pid
	for pid in "${BACKGROUND[@]}"; do
		kill -KILL "$pid" 2>/dev/null || true
	done
	shale_teardown
}

# start_pool [ZNS_SIZE]
start_pool() {
	BACKGROUND=()
	shale_setup
	start_daemon
	make_pool tank "${1:-256M}"
	export SOCKET=$SHALE_ROOT/run/shale/nbd.sock
}

# make_volume SIZE [OPTION...]: makes tank/v, and sets URI.
make_volume() {
	shale volume create tank/v --size "$@" >/dev/null
	URI=$(shale volume uri tank/v)
	export URI
}

# Starts a command that teardown will kill, and sets LAST_PID.
in_background() {
	"$@" 3>&- &
	LAST_PID=$!
	BACKGROUND+=("$LAST_PID")
}

clients_are() {
	[[ $(shale volume show tank/v --json | jq .clients) == "$1" ]]
}

# Keeps a writable connection to the NBD socket open, until LAST_PID is killed.
hold_connection() {
	in_background qemu-io -f raw -c 'sleep 600000' "$URI"
	eventually clients_are 1
}

# pool_figure status|stats KEY
pool_figure() {
	shale pool "$1" tank --json | jq ".$2"
}
