#!/usr/bin/env bats
# Losing, replacing, adding and removing devices; groups; scrub; shale-rebuild.

load cli

setup() {
	shale_setup
	set_config '[daemon]' 'device-wait = 0'
	start_daemon
}

# survives_every_pair IMAGE...: read-only, so that each pair meets the same pool.
survives_every_pair() {
	local first second rest
	for ((first = 1; first < $#; first++)); do
		for ((second = first + 1; second <= $#; second++)); do
			rest=("${@:1:first-1}" "${@:first+1:second-first-1}" "${@:second+1}")
			shale pool start tank "${rest[@]}" --read-only
			has_data
			shale pool stop tank --force
		done
	done
}

# bats test_tags=plain-only
@test "4+2 with three caches loses any pair, and after a rebuild any other pair" {
	make_images c 4 --kind cache --size 64M
	small_images z 7
	shale pool create tank z[0-5].img --cache c0.img --cache c1.img --cache c2.img --parity 4+2
	fill_with_data 8M
	for target in data "$(data_uri)"; do
		qemu-io -f raw -c 'write -P 7 4k 4k' -c 'write -P 9 1M 512' "$target"
	done
	kill_daemon
	rm -r var
	start_daemon
	survives_every_pair z[0-5].img c[0-2].img
	shale pool start tank z[0-5].img c[0-2].img
	lose z1.img c1.img
	shale device replace tank z1.img z6.img
	shale device replace tank c1.img c3.img --wait
	shale pool status tank --check
	shale pool stop tank
	survives_every_pair z?.img c?.img
}

@test "a thousand damaged blocks on one drive are found and repaired" {
	small_images z 3
	# With the journal elsewhere, the drive holds no dead copies, which a scrub would rightly skip.
	make_images c 2 --kind cache --size 128M
	shale pool create tank z?.img --cache c0.img --cache c1.img --parity 2+1
	shale volume create tank/data --size 24M
	seq -f 'block%4090g' 6144 >data
	nbdcopy --flush data "$(data_uri)"
	shale pool drain tank --wait
	shale pool stop tank
	LC_ALL=C grep -abo 'block    ' z1.img | cut -d : -f 1 | shuf -n 1000 --random-source=data >offsets
	(($(wc -l <offsets) == 1000))
	perl -e 'open F, "+<", "z1.img" or die; while (<>) { seek F, $_ + 100, 0; print F "X" }' offsets
	shale pool start tank --read-only
	has_data
	shale pool stop tank
	shale pool start tank
	holds '.repaired >= 1000 and .unrecoverable == 0' pool scrub tank --wait
	holds '.repaired == 0' pool scrub tank --wait
	has_data
}

@test "scrub names what is lost beyond repair" {
	small_pool tank
	shale pool drain tank --wait
	shale pool stop tank
	LC_ALL=C sed -i 's/ZZZZZZZZ/ZZZZZZZY/g' tank?.img
	shale pool start tank
	run -1 --separate-stderr shale pool scrub tank --wait --json
	jq -e '.unrecoverable > 0 and .lost[0].volume == "db" and .lost[0].length > 0' <<<"$output"
	run ! has_pattern tank/db
}

@test "a drive that was absent is caught up, whether the pool runs or not" {
	small_pool tank
	for how in running stopped; do
		shale pool stop tank
		shale pool start tank tank[02].img
		shale volume create tank/$how --size 1G
		write_pattern tank/$how
		[[ $how == running ]] || shale pool stop tank
		shale pool start tank
		eventually state_is tank healthy
	done
	lose tank0.img
	has_pattern tank/running
	has_pattern tank/stopped
}

@test "two halves of a mirror that each ran alone are not merged" {
	small_images z 2
	shale pool create tank z?.img --parity 1+1
	for half in 0 1; do
		shale pool stop tank
		put_back
		put_away z$((1 - half)).img
		shale pool start tank z$half.img
		shale volume create tank/on$half --size 1G
	done
	shale pool stop tank
	put_back
	refused 1 "each run without the other" shale pool start tank z?.img
}

@test "a pool rebuilds without a spare, and a drive that is gone can be removed" {
	small_images z 5
	shale pool create tank z?.img --parity 2+1
	shale volume create tank/db --size 1G
	write_pattern tank/db
	lose z0.img
	says "shale device replace tank $SHALE_ROOT/z0.img NEW" shale pool status tank
	shale pool rebuild tank --wait
	lose z1.img
	shale device remove tank z1.img --wait
	holds '.state == "healthy" and (.devices | length == 3)' pool status tank
	eventually holds 'any(.event == "pool-healthy")' pool events
	lose z2.img
	has_pattern tank/db
}

@test "a removal that would not fit is refused, and accepted once it does" {
	small_images z 4
	shale pool create tank z[0-2].img --parity 2+1
	fill_with_data 64M
	refused 1 "would not fit" shale device remove tank z0.img
	refused 1 "no device of pool tank" shale device remove tank z3.img
	state_is tank healthy
	shale device add tank z3.img
	shale device remove tank z0.img --wait
	holds '.state == "healthy" and (.devices | length == 3)' pool status tank
	rm z0.img
	has_data
}

@test "unsuitable devices are refused, and a device that is needed cannot be failed" {
	small_pool tank
	small_pool pond
	shale pool stop pond
	shale image create small --kind zns --size 32M --zone-size 1M
	shale image create flash --kind qlc --size 128M
	refused 1 "holds the pool pond" shale device add tank pond0.img
	refused 1 "in use by pool tank" shale device replace tank tank0.img tank1.img --force
	refused 1 "smaller" shale device replace tank tank0.img small
	refused 1 "of the kind qlc" shale device replace tank tank0.img flash
	shale device add tank flash --cache
	holds 'any(.kind == "cache")' device list tank
	shale device fail tank "$(shale device list tank --json | jq -r 'map(select(.kind == "zns"))[0].uuid')"
	refused 1 "cannot supply" shale device fail tank tank2.img
	has_pattern tank/db
}

@test "a volume moves to a new group and parity, and an empty group is removed" {
	small_pool tank
	make_images s 4 --kind smr --size 128M --zone-size 2M
	shale group create tank/cold s?.img --parity 2+2
	holds 'map([.pool, .name, .parity]) == [["tank", "zns", "2+1"], ["tank", "cold", "2+2"]]' group list
	refused 1 "still holds" shale group remove tank/zns
	refused 2 "nothing to set" shale volume set tank/db
	shale volume set tank/db --group cold --parity 2+2 --wait
	holds '.parity == "2+2" and (.bytes_by_group | keys == ["cold"])' volume show tank/db
	shale group remove tank/zns
	shale pool create freed tank?.img
	lose s0.img s3.img
	has_pattern tank/db
}

@test "shale-rebuild takes a suitable spare, and is safe to run twice" {
	small_pool tank
	small_images spare 2
	shale image create flash --kind qlc --size 128M
	printf '%s\r\n' '# spares' "$PWD/flash" "$PWD/spare0.img cache" >etc/shale/spares
	shale device fail tank tank1.img
	run -1 "$SHALE_SOURCE/contrib/shale-rebuild"
	[[ $output == *"no spare"* ]]
	printf %s "$PWD/spare1.img" >>etc/shale/spares
	says "would be replacing $PWD/tank1.img with $PWD/spare1.img" "$SHALE_SOURCE/contrib/shale-rebuild" --dry-run
	state_is tank degraded
	says "tank is healthy" "$SHALE_SOURCE/contrib/shale-rebuild" tank
	run -0 "$SHALE_SOURCE/contrib/shale-rebuild"
	[[ ! $output ]]
	lose tank0.img
	has_pattern tank/db
}

@test "as the hook, shale-rebuild mends a pool by itself" {
	small_pool tank
	small_images spare 1
	echo "$PWD/spare0.img" >etc/shale/spares
	set_config '[daemon]' 'device-wait = 0' "hook = $SHALE_SOURCE/contrib/shale-rebuild"
	lose tank1.img
	eventually grep -q 'shale-rebuild: tank is healthy' "$DAEMON_LOG"
	holds 'any(.event == "scrub-finished")' pool events
	has_pattern tank/db
}

@test "a mirror whose failed half was removed stays degraded, until it gets another" {
	small_images half 3
	shale pool create mirror half[01].img --parity 1+1
	shale volume create mirror/db --size 1G
	write_pattern mirror/db
	shale device fail mirror half0.img
	shale device remove mirror half0.img --wait
	state_is mirror degraded
	says "shale device add" shale pool status mirror
	shale device add mirror half2.img
	eventually state_is mirror healthy
	has_pattern mirror/db
}

@test "an ordinary read repairs the damage that it meets" {
	small_pool tank
	shale pool drain tank --wait
	shale pool stop tank
	# Reads do not meet damaged parity, so this takes the drive with the most data.
	image=$(for image in tank?.img; do echo "$(tr -dc Z <"$image" | wc -c) $image"; done | sort -n | sed -n '$s/.* //p')
	LC_ALL=C sed -i 's/ZZZZZZZZ/ZZZZZZZY/g' "$image"
	shale pool start tank
	has_pattern tank/db
	eventually holds '.rebuilt_bytes > 0 and .to_rebuild == 0' pool stats tank
	errors=$(shale pool status tank --json | jq '[.devices[].checksum_errors] | add')
	((errors > 0))
	has_pattern tank/db
	holds "[.devices[].checksum_errors] | add == $errors" pool status tank
}

@test "16+3 survives the loss of three drives" {
	make_images z 19 --kind zns --size 16M --zone-size 256k
	shale pool create tank z*.img --parity 16+3
	fill_with_data 20M
	shale pool drain tank --wait
	lose z0.img z7.img z18.img
	state_is tank degraded
	has_data
}

@test "a wide group of unequal drives is filled evenly, and to the end" {
	make_images small 3 --kind zns --size 32M --zone-size 512k
	make_images large 2 --kind zns --size 48M --zone-size 512k
	shale pool create tank small?.img large?.img --parity 2+1
	free=$(shale pool status tank -o free --bytes --no-headings)
	# Were each drive taken to be as small as the smallest, there would be about 71 MiB.
	((free > 85 << 20))
	fill_with_data $((free >> 20))M
	shale pool drain tank --wait
	holds '[.devices[].free_zones] | max - min <= 4 and max < 24' pool status tank
	has_data
}
