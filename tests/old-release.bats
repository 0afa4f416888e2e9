#!/usr/bin/env bats
# The release meets pools that a later build has grown. `make check-old-release` runs this.
# SHALE_OLD_BUILD may name a ready build of it; otherwise one is made from the history.

load growth

RELEASE_COMMIT=8902057

setup_file() {
	[[ ${SHALE_OLD_BUILD:-} ]] && return
	export SHALE_OLD_BUILD=$BATS_FILE_TMPDIR
	git -C "$SHALE_SOURCE" archive "$RELEASE_COMMIT" | tar -x -C "$SHALE_OLD_BUILD"
	(cd "$SHALE_OLD_BUILD" && autoreconf -i && ./configure -q CFLAGS=-O0 && make -j2 shale shaled)
}

setup() {
	PATH=$SHALE_OLD_BUILD:$PATH
	[[ $(command -v shaled) == "$SHALE_OLD_BUILD/shaled" ]]
	shale_setup
	make_stopped_pool
}

@test "it refuses a feature of the refusing class by name, from any of the members" {
	grow-pool refused tank?.img
	refuses_by_name
}

@test "and from a member that was absent, since the feature waits for that" {
	refused 1 "out of service" grow-pool refused tank[01].img
	grow-pool ignored tank[01].img
	grow-pool refused tank?.img
	grow-pool refused tank[01].img
	refuses_by_name
}

@test "it only reads a pool with a feature of the read-only class" {
	grow-pool only-read tank?.img
	only_reads
}

@test "it opens a pool with compatible features and records, keeps the first and drops the second" {
	grow-pool ignored tank?.img
	grow-pool records tank?.img
	everything_has_its_record
	opens_whole
	every_label_lists ignored
	dump_holds '[.. | .extensions? // empty] == []'
}

@test "it opens and checks a pool that has a logbook, and drops that" {
	stop_daemon
	PATH=$SHALE_BUILD:$PATH start_daemon
	"$SHALE_BUILD/shale" pool start tank tank?.img
	"$SHALE_BUILD/shale" pool scrub tank --wait
	"$SHALE_BUILD/shale" pool stop tank --forget
	stop_daemon
	start_daemon
	opens_whole
	shale pool check tank?.img
	"$SHALE_BUILD/shale" pool check tank?.img
}

# with_this_build COMMAND...: runs it while this build has the pool.
with_this_build() {
	stop_daemon
	PATH=$SHALE_BUILD:$PATH start_daemon
	PATH=$SHALE_BUILD:$PATH "$@"
	shale pool stop tank
	stop_daemon
	start_daemon
	shale pool stop tank
}

take_snapshots() {
	seq "$1" "$2" | xargs -I {} shale volume snapshot tank/db@{}
}

@test "it opens a pool with 64 volumes and snapshots, and refuses a paged catalog by name" {
	with_this_build take_snapshots 3 64
	opens_whole
	with_this_build has_pattern tank/db@64
	shale pool check tank?.img
	with_this_build take_snapshots 65 65
	refused 1 "feature 'paged-catalog'" shale pool start tank --force tank?.img
	refused 1 "feature 'paged-catalog'" shale pool salvage --yes tank?.img
}

@test "it only reads a pool with holds" {
	with_this_build shale volume hold tank/db@before audit
	only_reads
}

@test "it recovers a pool whose labels name a host, and whose logs have beats" {
	local image
	stop_daemon
	set_config '[daemon]' 'heartbeat = on'
	PATH=$SHALE_BUILD:$PATH start_daemon
	for image in tank?.img; do
		eventually env LC_ALL=C grep -qaP 'SHAL.{4}\x0c\x00\x01\x00' "$image"
	done
	kill_daemon
	dump_holds 'any(.labels[].owner; .state == "beating" and .last_beat > 0)'
	rm -r etc/shale var/lib/shale
	start_daemon
	opens_whole
	dump_holds 'all(.labels[].owner; .state == "unknown")'
}

@test "it salvages a pool whose notes have records" {
	grow-pool records tank?.img
	shale pool salvage --yes tank?.img
	opens_whole
}

@test "it opens a pool of its own again after this build has stopped padding the caches" {
	make_images cache 2 --kind qlc --size 128M --write-unit 128k
	small_images drive 3
	shale pool create padded drive?.img --cache cache0.img --cache cache1.img
	shale volume create padded/old --size 1G
	write_pattern padded/old
	kill_daemon
	PATH=$SHALE_BUILD:$PATH start_daemon
	shale volume create padded/new --size 1G
	write_pattern padded/new
	kill_daemon
	shale pool check drive?.img cache?.img
	start_daemon
	state_is padded healthy
	has_pattern padded/old
	has_pattern padded/new
	write_pattern padded/old
	shale pool stop padded
	shale pool check drive?.img cache?.img
	"$SHALE_BUILD/shale" pool dump --json drive?.img cache?.img | jq -e 'all(.labels[]; .write_unit_blocks == 1)'
}
