# What the tests of differences, streams and replication share.
# shellcheck shell=bash

# shellcheck source=cli.bash
source "$(dirname "${BASH_SOURCE[0]}")/cli.bash"

# tank is 2+1 on flash, and vault a mirror of disks with other zones.
two_pools() {
	start_daemon
	small_images tank 3
	shale pool create tank tank[0-2].img --parity 2+1 >/dev/null
	make_images vault 2 --kind smr --size 128M --zone-size 2M
	shale pool create vault vault[01].img --parity 1+1 >/dev/null
}

# change VOLUME COMMAND...: runs commands of qemu-io.
change() {
	local mode=-dunmap
	[[ $1 == *@* ]] && mode=-r
	printf '%s\n' "${@:2}" | qemu-io -f raw -t writeback "$mode" "$(shale volume uri "$1")" >changed.log
	! grep -i 'fail\|error' changed.log
}

# fill VOLUME SIZE: with bytes that differ from block to block.
fill() {
	head -c "$2" /dev/urandom >filling
	nbdcopy filling "$(shale volume uri "$1")"
}

# tank/db, with the snapshots monday and tuesday.
two_days() {
	shale volume create tank/db --size 1G --tag owner=ann >/dev/null
	fill tank/db 3M
	change tank/db 'write -P 1 900M 512'
	shale volume snapshot tank/db@monday
	change tank/db 'write -P 2 8k 4k' 'discard 1M 64k' 'discard 500M 1M'
	shale volume snapshot tank/db@tuesday
}

# In size, contents and holes.
same() {
	local first second
	first=$(shale volume uri "$1") && second=$(shale volume uri "$2") &&
		qemu-img compare -q -s -f raw -F raw "$first" "$second"
}

# copy SNAPSHOT VOLUME [OPTION...]
copy() {
	shale volume send "$1" "${@:3}" >copied && shale volume receive "$2" <copied
}

# receiving FILE VOLUME [OPTION...]
receiving() {
	shale volume receive "${@:2}" <"$1"
}

token_of() {
	shale volume show "$1" --json | jq -er .resume_token
}

# lists POOL NAME...: its volumes and snapshots are just these.
lists() {
	diff <(shale volume list "$1" -o volume --no-headings | sort) <((($# == 1)) || printf '%s\n' "${@:2}" | sort)
}
