#!/usr/bin/env bats
# Names and words as people type them, and renaming, removing and restoring by name.

load cli

setup() {
	shale_setup
	start_daemon
	small_pool tank
}

@test "a removed volume is restored from its snapshot under its own name" {
	shale volume snapshot tank/db@one
	shale volume snapshot tank/db@two
	shale volume remove tank/db --yes
	refused 1 "shale volume rollback tank/db@SNAP" shale volume create tank/db --size 1G
	shale volume rollback tank/db@one
	has_pattern tank/db
	shale volume remove tank/db --yes
	shale volume clone tank/db@two tank/db
	refused 1 "exists" shale volume clone tank/db@two tank/db
	qemu-io -f raw -c 'write -P 1 0 1M' -c flush "$(shale volume uri tank/db)"
	shale volume snapshot tank/db@three
	kill_daemon
	start_daemon
	qemu-io -r -f raw -c 'read -P 1 0 1M' -c 'read -P 0x5a 1M 2M' "$(shale volume uri tank/db@three)"
	shale volume rollback tank/db@one --yes
	shale volume remove tank/db@{one,two,three} --yes
	has_pattern tank/db
}

@test "a snapshot is renamed, and its name may have colons" {
	time=2026-12-21T09:00:00+01:00
	shale volume snapshot tank/db@09:00
	shale volume snapshot tank/db@other
	shale volume rename tank/db@09:00 one
	shale volume rename tank/db@one @two
	shale volume rename tank/db@two "tank/db@$time"
	refused 1 "already exists" shale volume rename "tank/db@$time" other
	refused 1 "stays with its volume" shale volume rename tank/db@other tank/shop@other
	refused 1 "not a valid volume name" shale volume rename tank/db a:b
	kill_daemon
	start_daemon
	holds "map(.name) == [\"tank/db@$time\", \"tank/db@other\"]" volume list --type snapshot
	has_pattern "tank/db@$time"
	shale volume attach "tank/db@$time" --via vhost-user --persist
	stop_daemon
	start_daemon
	holds '.via == "vhost-user"' volume show "tank/db@$time"
	shale volume detach "tank/db@$time" --persist
}

@test "sizes, slashes, attach's paths and letter case are taken as they are typed" {
	holds '.size == 1073741824 and .affinity == "shared"' volume create tank/vm/ --size 1Gi --affinity Shared
	holds '.compress == "zstd:5"' volume set tank/vm --compress ZSTD:5
	holds '.size == 1610612736' volume resize tank/vm --size +512Mi
	holds '.affinity == "Web"' volume set tank/vm --affinity Web --group tank/zns
	holds '.default_affinity == "exclusive"' pool set tank/ --default-affinity EXCLUSIVE
	holds 'length == 2' volume list tank/
	holds '.name == "tank/db"' volume show /dev/shale/tank/db
	holds '.name == "tank/db@one"' volume snapshot "$SHALE_ROOT/dev/shale/tank/db@one"
	shale volume detach "$(shale volume attach tank/vm --via Vhost-User)"
	holds '.via == null' volume show tank/vm
}

@test "the words of LVM and ZFS get a pointer to Shale's" {
	refused 2 "--from SNAP" shale volume send -i one tank/db@two
	refused 2 "volume receive" shale volume recv tank/copy
	refused 2 "--size" shale volume create tank/new -L 1G
	refused 2 "--size" shale volume create -V 1G tank/new
	refused 2 "--type" shale volume list -t snapshot
	refused 2 "at one instant" shale volume snapshot -r tank/db@one
	refused 2 "--no-headings" shale volume list -H
	refused 2 "--check" shale pool status tank -x
	refused 2 "--force" shale pool create -f lake a b
	refused 2 "--parity" shale pool create lake raidz2 a b c d
	refused 2 "--parity" shale pool create lake a b -l 5
	refused 2 "volume resize" shale volume set volsize=2G tank/db
	refused 2 "'volume resize'" shale lvextend -L +1G tank/db
	refused 2 "'volume snapshot'" shale zfs snapshot tank/db@one
	refused 2 "'pool start'" shale zpool import tank
}

@test "removal's question says what will go and what will stay" {
	refused 2 "removes tank/db and its 3.00M of data for good," shale volume remove tank/db
	shale volume snapshot tank/db@one
	qemu-io -f raw -c 'write 0 1M' "$(shale volume uri tank/db)"
	refused 2 "1M of its 3.00M of data (the other 2.00M stays with snapshots or clones) for good; its 1 snapshot stays" \
		shale volume remove tank/db
	refused 2 "all that they share with nothing else, which may be up to 4.01M more" \
		shale volume remove tank/db tank/db@one
	refused 2 "its 1 volume, all snapshots and 4." shale pool destroy tank
	refused 1 "no volume" shale volume remove tank/db@one tank/nothing --yes
	connect_client tank/db
	refused 1 "in use" shale volume remove tank/db@one tank/db --yes
	holds 'length == 2' volume list
}
