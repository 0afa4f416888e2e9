# What a build must do with a pool that a later one has grown. The shale on PATH is under test.
# shellcheck shell=bash

# shellcheck source=cli/cli.bash
source "$(dirname "${BASH_SOURCE[0]}")/cli/cli.bash"

# Leaves the pool tank stopped, on tank[0-2].img.
make_stopped_pool() {
	start_daemon
	small_pool tank
	shale volume snapshot tank/db@before >/dev/null
	shale pool stop tank
}

refuses_by_name() {
	local before images
	before=$(fingerprint tank?.img)
	for images in 012 01 02 12 0 1 2; do
		refused 1 "feature 'refused'" shale pool start tank --force tank["$images"].img
		refused 1 "feature 'refused'" shale pool salvage --yes tank["$images"].img
	done
	[[ $(fingerprint tank?.img) == "$before" ]]
}

only_reads() {
	local before
	before=$(fingerprint tank?.img)
	shale pool start tank tank?.img
	state_is tank read-only
	has_pattern tank/db
	refused 1 "can only read" shale volume create tank/new --size 1M
	shale pool stop tank
	[[ $(shale pool salvage --yes tank?.img 2>&1) == *"cannot be salvaged"*"can only read"* ]]
	[[ $(fingerprint tank?.img) == "$before" ]]
}

opens_whole() {
	shale pool check tank?.img
	shale pool start tank tank?.img
	state_is tank healthy
	has_pattern tank/db
	has_pattern tank/db@before
	shale volume create tank/new --size 1G
	write_pattern tank/new
	shale pool stop tank
}

# dump_holds FILTER: as this build dumps the pool.
dump_holds() {
	"$SHALE_BUILD/shale" pool dump --json tank?.img | jq -e "$1"
}

every_label_lists() {
	dump_holds "all(.labels[]; .features | keys == [\"$1\"])"
}

# The root's records 1 and 3 are the default affinity and the parity that was asked for.
everything_has_its_record() {
	dump_holds '[(.root | del(.extensions["1", "3"])), .volumes[], .layers[], (.segments[] | select(.class != "metadata"))] |
		length > 6 and all(.extensions == {"7": "cafe"})'
}
