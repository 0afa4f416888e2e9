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

# spoil BLOCK IMAGE...: in each, the row that holds that block of the volume.
spoil() {
	perl -e '
		my ($block, @images) = @ARGV;
		my ($text, @places) = sprintf "block%4090d\n", $block;
		local $/;
		for my $path (glob "z?.img") {
			open my $image, "<", $path or die;
			my $all = <$image>;
			for (my $at = -1; ($at = index $all, $text, $at + 1) >= 0;) { push @places, [$path, $at] }
		}
		@places or die;
		for my $place (grep { my $path = $_->[0]; !@images || grep { $_ eq $path } @images } @places) {
			open my $image, "+<", $place->[0] or die;
			seek $image, $place->[1] + 100, 0;
			print $image "X";
		}' "$@"
}

# Two neighbouring chunks are one stripe, or one's last and the next one's first, so of three, two share rows.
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

@test "error counts last until they are cleared" {
	numbered_pool
	shale pool stop tank
	for block in 0 4 8 12 16 20 1000 1004 1008; do spoil $block z1.img; done
	shale pool start tank
	has_data
	counts=$(shale pool status tank --json | jq -c '[.devices[].checksum_errors]')
	[[ $counts == \[0,[1-9]*,0\] ]]
	shale pool scrub tank --wait
	counts=$(shale pool status tank --json | jq -c '[.devices[].checksum_errors]')
	crash_and_restart
	shale pool clear tank z0.img
	holds "[.devices[].checksum_errors] == $counts" pool status tank
	refused 1 "no device" shale pool clear tank data
	shale pool clear tank z1.img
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

# Stops a scrub that has only just begun from getting on, by asking again until the pause is in time.
pause_a_scrub() {
	shale pool scrub tank &
	local asker=$!
	until shale pool scrub tank --pause 2>/dev/null; do kill -0 $asker 2>/dev/null || break; done
	wait $asker || true
	scrub_is paused
}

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
	shale pool scrub tank --wait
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
	refused 1 "has failed" shale pool start tank tank-cache?.img tank-zns[01].img
	state_is tank failed
	refused 1 "has failed" shale pool start tank tank-cache?.img tank-zns[01].img
	run ! has_data
	shale pool stop tank
	shale pool start tank
	holds '.lost == [] and .in_doubt == []' pool status tank --check

	lose tank-zns[23].img
	shale pool stop tank
	run shale pool start tank --force
	holds '[.in_doubt[].volume] == ["tank/data"]' pool status tank
}
