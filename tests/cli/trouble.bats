#!/usr/bin/env bats
# Status never looks better than the truth: losses, errors, scrubs, history, fullness and failure.

load cli

setup() {
	shale_setup
	set_config '[daemon]' 'device-wait = 0'
	start_daemon
}

# 8 MiB in which each block says its own number.
numbered_pool() {
	small_images z 3
	shale pool create tank z?.img --parity 2+1 >/dev/null
	shale volume create tank/data --size 8M >/dev/null
	seq -f 'block%4090g' 0 2047 >data
	nbdcopy --flush data "$(data_uri)"
	shale pool drain tank --wait
}

# spoil BLOCK: changes a byte in every copy of that block of the volume.
spoil() {
	perl -e '
		my ($text, $found) = sprintf "block%4090d\n", shift;
		local $/;
		for my $path (@ARGV) {
			open my $image, "+<", $path or die;
			my $all = <$image>;
			for (my $at = -1; ($at = index $all, $text, $at + 1) >= 0; $found++) {
				seek $image, $at + 100, 0;
				print $image "X";
			}
		}
		$found or die' "$1" z?.img
}

# Of three neighbouring chunks, two lie in one stripe.
lose_blocks() {
	shale pool stop tank
	for block in "$@"; do
		spoil "$block" && spoil $((block + 4)) && spoil $((block + 8))
	done
	shale pool start tank
}

unreadable_offsets() {
	/usr/bin/python3 - "$(shale volume uri "$1")" <<-'EOF'
		import nbd, sys
		handle = nbd.NBD()
		handle.connect_uri(sys.argv[1])
		for offset in range(0, handle.get_size(), 4096):
		    try:
		        handle.pread(4096, offset)
		    except nbd.Error:
		        print(offset)
	EOF
}

listed_offsets() {
	shale pool status tank --json |
		jq --arg name "$1" '.lost[] | select(.volume == $name) | range(.offset; .offset + .length; 4096)'
}

overwrite() {
	qemu-io -f raw -c "write $1 4k" "$(data_uri)" >/dev/null
}

crash_and_restart() {
	kill_daemon
	start_daemon
}

metric_is() {
	shale metrics | grep -E "^$1\{[^}]*\} $2\$"
}

@test "a scrub's losses are listed exactly, by volume and snapshot, until overwritten or gone" {
	numbered_pool
	shale volume snapshot tank/data@before
	lose_blocks 100 1500
	run -1 shale pool scrub tank --wait
	crash_and_restart
	listed_offsets tank/data >listed
	run -4 shale pool status tank --check
	[[ $output == *damaged*tank/data@before*"have lost data"* ]]
	metric_is shale_pool_data_lost 1
	metric_is shale_pool_lost_bytes $(($(wc -l <listed) * 4096))
	metric_is shale_pool_scrub_unrecoverable_blocks "$(wc -l <listed)"
	(($(wc -l <listed) >= 4))
	diff listed <(unreadable_offsets tank/data)
	diff listed <(listed_offsets tank/data@before)

	overwrite "$(head -n 1 listed)"
	shale volume clone tank/data@before tank/copy
	diff <(tail -n +2 listed) <(listed_offsets tank/data)
	diff listed <(listed_offsets tank/copy)
	shale volume remove tank/copy --yes
	shale volume remove tank/data@before --yes
	shale pool clean tank --wait || true
	crash_and_restart
	diff <(tail -n +2 listed) <(listed_offsets tank/data)
	qemu-io -d unmap -f raw -c 'discard 0 8M' "$(data_uri)"
	holds '.lost == [] and .state == "healthy"' pool status tank --check
	holds 'any(.event == "data-lost") and any(.event == "loss-removed")' pool history tank
}

@test "a loss is listed when a read finds it, and forgotten if its blocks come back" {
	numbered_pool
	lose_blocks 700
	shale pool status tank --check
	unreadable_offsets tank/data >unreadable
	[[ -s unreadable ]]
	diff unreadable <(listed_offsets tank/data)
	crash_and_restart
	diff unreadable <(listed_offsets tank/data)
	shale pool stop tank
	LC_ALL=C sed -i -E 's/(block {95})X/\1 /' z?.img
	shale pool start tank
	eventually holds '.lost == []' pool status tank --check
	has_data
}

@test "a loss is listed when a rebuild finds it, and a degraded pool then fails the check with 4" {
	numbered_pool
	lose_blocks 700
	small_images spare 2
	shale device replace tank z0.img spare0.img --wait || true
	eventually holds '.lost != []' pool status tank
	listed_offsets tank/data >listed
	diff listed <(unreadable_offsets tank/data)
	run -4 shale pool status tank --check
}

# bats test_tags=plain-only
@test "losses past the bound stay covered, and are listed as the others are mended" {
	small_images z 1
	shale pool create tank z0.img --parity 1+0
	shale volume create tank/data --size 16M
	seq -f 'block%4090g' 0 4095 >data
	nbdcopy --flush data "$(data_uri)"
	shale pool stop tank
	LC_ALL=C sed -i -E 's/block( +[0-9]*[02468])$/BLOCK\1/' z0.img
	shale pool start tank
	run -1 shale pool scrub tank --wait
	crash_and_restart
	eventually holds '.lost_partial and any(.lost[]; .partly)' pool status tank
	[[ ! $(comm -23 <(seq 0 8192 16777215 | sort) <(listed_offsets tank/data | sort)) ]]
	qemu-io -f raw -c 'write 0 8M' "$(data_uri)"
	eventually holds '.lost_partial == false' pool status tank
	diff <(seq 8388608 8192 16777215) <(listed_offsets tank/data)
}

@test "error counts last until they are cleared" {
	numbered_pool
	shale pool stop tank
	spoil 100
	shale pool start tank
	has_data
	holds '[.devices[].checksum_errors | select(. > 0)] | length == 1' pool status tank
	shale pool scrub tank --wait
	shale pool status tank --json | jq .devices >devices.json
	crash_and_restart
	shale pool clear tank "$(jq -r 'min_by(.checksum_errors).path' devices.json)"
	holds "[.devices[].checksum_errors] == $(jq 'map(.checksum_errors)' devices.json)" pool status tank
	refused 1 "no device" shale pool clear tank data
	shale pool clear tank "$(jq -r 'max_by(.checksum_errors).path' devices.json)"
	crash_and_restart
	holds '[.devices[].checksum_errors] == [0, 0, 0]' pool status tank
	shale pool clear tank
}

@test "the history has each change with its user, and events, through a kill" {
	small_pool tank
	shale volume create tank/db --size 1G --if-not-exists
	run -1 shale volume create tank/db --size 1G
	shale volume list
	shale volume set tank/db --tag 'owner=a b'
	shale device fail tank tank2.img
	shale volume snapshot tank/db@one
	crash_and_restart
	shale pool history tank --json >history.json
	diff <(jq -r --arg user "$(id -un)" '.[] | select(.user == $user) | .command' history.json | sed "s|$SHALE_ROOT/||g") - <<-'EOF'
		pool create tank tank0.img tank1.img tank2.img --parity 2+1
		volume create tank/db --size 1073741824
		volume set tank/db --tag 'owner=a b'
		device fail tank tank2.img
		volume snapshot tank/db@one
	EOF
	jq -e 'all(.time > 0 and .message) and (map(.event) | index("device-failed") < rindex("pool-started"))' history.json
	says "volume snapshot tank/db@one" shale pool history tank
	shale volume hold tank/db@one audit
	says "volume hold tank/db@one audit" shale pool history tank
}

# bats test_tags=plain-only
@test "the history is bounded, and commands do not push events out" {
	small_pool tank
	shale device fail tank tank2.img
	for ((round = 0; round < 200; round++)); do
		shale volume set tank/db --tag "a=$(printf %0200d $round)" --tag "b=$(printf %0200d $round)" >/dev/null
	done
	shale pool stop tank
	shale pool start tank
	holds 'length < 200 and any(.event == "device-failed") and any(.command // "" | endswith("0199"))' pool history tank
	shale device online tank tank2.img
	shale pool stop tank
	shale pool check tank?.img
}

scrub_is() {
	holds ".scrub.state == \"$1\"" pool status tank
}

# It fails if the scrub finishes first.
pause_a_scrub() {
	shale pool scrub tank &
	local asker=$!
	until shale pool scrub tank --pause 2>/dev/null; do kill -0 $asker 2>/dev/null || break; done
	wait $asker || true
	scrub_is paused
}

# bats test_tags=plain-only
@test "a scrub can be paused and stopped, and the last one is remembered" {
	make_pool
	fill_with_data 128M
	holds '.scrub | .state == "none" and .finished_at == null' pool status tank
	refused 1 "no scrub" shale pool scrub tank --pause
	refused 2 "only one" shale pool scrub tank --pause --stop
	eventually pause_a_scrub
	crash_and_restart
	scrub_is paused
	metric_is shale_pool_scrub_paused 1
	shale pool scrub tank
	crash_and_restart
	eventually scrub_is finished
	crash_and_restart
	holds '.scrub | .state == "finished" and .done == .total and .total >= 134217728 and .finished_at > 0' pool status tank
	says "scrub  " shale pool status tank
	metric_is shale_pool_scrub_finished_timestamp_seconds '[1-9][0-9]+'
	eventually pause_a_scrub
	shale pool scrub tank --stop
	scrub_is finished
}

fill_to_the_brim() {
	qemu-io -f raw "$(data_uri)" < <(for ((at = $1; at < $2; at++)); do echo "write ${at}M 1M"; done) >/dev/null 2>&1
}

@test "a full pool fails the check, after a warning, and passes once there is room" {
	small_images z 3
	shale pool create tank z?.img --parity 2+1
	shale volume create tank/data --size 1G
	size=$(($(shale pool status tank --json | jq .free) >> 20))
	fill_to_the_brim 0 $((size * 93 / 100))
	says "nearly full" shale pool status tank --check
	run ! fill_to_the_brim $((size * 93 / 100)) $((size + 2))
	run -3 shale pool status tank --check
	[[ $output == *"is full"* ]]
	crash_and_restart
	run -3 shale pool status --check
	metric_is shale_group_full 1
	qemu-io -d unmap -f raw -c 'discard 0 20M' "$(data_uri)"
	shale pool status tank --check
}

@test "a group that has shrunk shows the width of its stripes" {
	small_images z 4
	shale pool create tank z?.img --parity 3+1
	shale device fail tank z3.img
	holds '.groups[0].parity == "3+1"' pool status tank
	shale device remove tank z3.img --wait
	holds '.groups[0] | .parity == "2+1" and .designed_parity == "3+1"' pool status tank
	holds '.[0].parity == "2+1"' group list tank
}

@test "with all cache lost, status names salvage, which names the volumes in doubt" {
	make_pool
	fill_with_data 1M
	shale pool stop tank
	rm tank-cache?.img
	refused 1 salvage shale pool start tank
	says "pool salvage" shale pool status tank
	says "tank/data may have lost writes" shale pool salvage tank-zns?.img --yes
	shale pool start tank
	shale volume create tank/new --size 1M
	shale volume snapshot tank/data@after
	crash_and_restart
	holds '[.in_doubt[].volume] == ["tank/data", "tank/data@after"]' pool status tank
	metric_is shale_pool_volumes_in_doubt 2
	eventually scrub_is finished
	shale pool clear tank
	holds '.in_doubt == []' pool status tank
}

@test "so does the status of a pool that loses its cache while it runs" {
	make_pool
	shale volume create tank/db --size 1G
	write_pattern tank/db
	truncate -s 0 tank-cache?.img
	eventually state_is tank failed
	says "pool salvage" shale pool status tank
}

@test "to start a pool that has failed is an error, and a forced start leaves its volumes in doubt" {
	make_pool
	fill_with_data 16M
	shale pool drain tank --wait
	shale pool stop tank
	put_away tank-zns[23].img
	refused 1 "has failed" shale pool start tank tank-cache?.img tank-zns[01].img
	state_is tank failed
	refused 1 "has failed" shale pool start tank tank-cache?.img tank-zns[01].img
	run ! has_data
	shale pool stop tank
	put_back
	shale pool start tank
	holds '.lost == [] and .in_doubt == []' pool status tank --check

	lose tank-zns[23].img
	shale pool stop tank
	run shale pool start tank --force
	holds '[.in_doubt[].volume] == ["tank/data"]' pool status tank
}
