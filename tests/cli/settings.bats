#!/usr/bin/env bats
# A pool's settings and name, and the redundancy that is chosen for whoever names none.

load cli

setup() {
	shale_setup
	start_daemon
}

restart_after_crash() {
	kill_daemon
	start_daemon
}

small_flash() {
	make_images "$1" "$2" --kind qlc --size 128M
}

@test "pool set changes every setting at once, and they outlast a crash" {
	make_pool tank 128M
	small_images slow 2
	shale group create tank/slow slow[01].img
	size=$(shale pool status tank --json | jq .size)
	says "trades safety" shale pool set tank --spare 40 --cache-copies 1 --default-group slow --default-affinity shared
	restart_after_crash
	holds ".spare == 40 and .size < $size and .cache_copies == 1 and .cache_copies_unsafe" pool status tank
	holds '.group == "slow" and .affinity == "shared"' volume create tank/db --size 1G
	write_pattern tank/db
	holds ".size == $size and .cache_copies == null and .journal == 0 and .default_group == \"zns\"" \
		pool set tank --spare 10 --cache-copies 0 --default-group auto
	rm tank-cache0.img
	restart_after_crash
	shale pool start tank
	has_pattern tank/db
}

@test "a setting that is refused changes none of the others" {
	small_pool tank
	free=$(shale pool status tank --json | jq '.free * 0.9 / 4096 | floor * 4096')
	shale volume create tank/safe --size "$free" --reserve
	refused 1 "less room than it has given out" shale pool set tank --spare 50 --default-affinity shared
	refused 1 "from 3 to 50" shale pool set tank --spare 2 --default-affinity shared
	refused 1 "cache devices" shale pool set tank --cache-copies 2 --spare 5
	refused 1 "no such group" shale pool set tank --default-group fast --spare 5
	holds '.spare == 10 and .default_affinity == "auto" and .cache_copies == null' pool status tank
}

@test "a renamed pool serves its volumes under the new name alone, running or stopped" {
	small_pool tank
	small_pool other
	refused 1 "already a pool other" shale pool rename tank other
	refused 1 "not a valid pool name" shale pool rename tank a:b
	connect_client tank/db
	refused 1 "NBD" shale pool rename tank lake
	shale pool rename tank lake --force
	restart_after_crash
	holds 'map(.name) == ["lake", "other"]' pool list
	has_pattern lake/db
	shale pool stop lake
	holds '.name == "sea" and .state == "stopped"' pool rename lake sea
	shale pool stop sea --forget
	refused 1 lake shale pool start lake tank[0-2].img
	shale pool start sea tank[0-2].img
	has_pattern sea/db
}

@test "a device that was away while its pool was renamed still belongs, and learns the name" {
	small_pool tank
	shale pool stop tank --forget
	shale pool start tank tank[01].img
	shale pool rename tank lake
	shale pool stop lake --forget
	shale pool start lake tank[0-2].img
	shale pool rebuild lake --wait
	state_is lake healthy
	shale pool stop lake --forget
	shale pool start lake tank[12].img
	has_pattern lake/db
}

@test "a second pool of the same name starts beside the first under another" {
	small_pool tank
	shale pool stop tank --forget
	small_images new 2
	shale pool create tank new[01].img
	refused 1 "--name" shale pool start tank tank[0-2].img
	refused 1 "already a pool tank" shale pool start tank tank[0-2].img --name tank

	before=$(fingerprint tank?.img)
	shale pool start tank tank[0-2].img --name peek --read-only
	restart_after_crash
	has_pattern peek/db
	shale pool stop peek --forget
	[[ $(fingerprint tank?.img) == "$before" ]]

	shale pool start tank tank[0-2].img --name old
	restart_after_crash
	holds 'map([.name, .state]) == [["old", "healthy"], ["tank", "healthy"]]' pool list
	holds 'map(.name) == ["old/db"]' volume list
	has_pattern old/db
}

@test "a pattern after --cache never costs a volume the parity that was asked for" {
	small_images zns 4
	small_flash ssd 3
	refused 1 "put --cache before each" shale pool create tank zns?.img --parity 3+1 --cache ssd[01].img
	refused 1 "put --cache before each" shale pool create tank zns?.img --parity 2+2 --cache ssd?.img
	says "put --cache before each" shale pool create tank zns?.img --cache ssd[01].img
	holds '.parity == "3+1"' volume create tank/db --size 1G
	says "less redundancy" shale volume create tank/fast --size 1G --group qlc
	says "less redundancy" shale pool set tank --default-group qlc
	shale pool destroy tank --yes

	says "put --cache before each" shale pool create tank zns?.img --parity 3+1 --cache ssd?.img
	restart_after_crash
	holds '.parity == "3+1" and .group == "zns"' volume create tank/db --size 1G
}

@test "no group gets less redundancy than its pool unless that is asked for" {
	small_images zns 4
	small_flash ssd 3
	holds '.groups | map(.parity) == ["1+2", "2+2"]' pool create tank zns?.img ssd?.img --parity 2+2 --dry-run
	shale pool create tank zns?.img --parity 2+2
	refused 1 "less redundancy" shale device add tank ssd0.img
	refused 1 "less redundancy" shale group create tank/fast ssd[01].img
	shale group create tank/fast ssd?.img
	holds 'map(.parity) == ["2+2", "1+2"]' group list tank
	shale pool set tank --default-group fast
	shale group remove tank/fast
	shale group create tank/fast ssd0.img --parity 1+0
	holds '.parity == "2+2"' volume create tank/db --size 1G
}

@test "a new volume does not turn to a weaker group while devices of its own are gone" {
	small_images zns 3
	small_flash ssd 1
	shale pool create tank zns?.img ssd0.img
	shale device fail tank zns0.img
	shale pool rebuild tank --wait
	holds '.group == "zns" and (.parity | endswith("+1"))' volume create tank/db --size 1G
}
