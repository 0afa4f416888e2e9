#!/usr/bin/env bats
# volume send and receive.

load backup

setup() {
	shale_setup
	two_pools
}

# Starts a receive that gets the first part of a file, and then waits for more on descriptor 8.
receive_part() {
	mkfifo part
	in_background receiving part "$2"
	exec 8>part
	head -c "$3" "$1" >&8
}

@test "whole and incremental streams keep contents, holes, sizes, tags and identity" {
	two_days
	shale volume set tank/db --tag owner=bob
	shale volume resize tank/db --size 1030k --yes
	shale volume snapshot tank/db@small
	shale volume resize tank/db --size 100T
	change tank/db 'write -P 3 99T 4k'
	shale volume snapshot tank/db@large
	shale volume send tank/db@monday | shale volume receive vault/db
	copy tank/db@tuesday vault/db --from monday
	(($(stat -c %s copied) * 100 <= 4096 * 105))
	same tank/db@tuesday vault/db
	{ shale volume send tank/db@small --from @tuesday && shale volume send tank/db@large --from tank/db@small; } >both
	holds '.name == "vault/db@large"' volume receive vault/db <both
	kill_daemon
	start_daemon
	for day in monday tuesday small large; do
		[[ $day == large ]] || same "tank/db@$day" "vault/db@$day"
		diff <(shale volume show "tank/db@$day" --json -o uuid,size,tags,created,sector_size) \
			<(shale volume show "vault/db@$day" --json -o uuid,size,tags,created,sector_size)
	done
	diff <(shale volume diff tank/db@large) <(shale volume diff vault/db)
	change vault/db 'read -P 3 99T 4k' 'read -P 0 1030k 2M'
	holds '.tags.owner == "bob" and .resume_token == null' volume show vault/db
	lists vault db db@{monday,tuesday,small,large}
	stop_daemon
	shale pool check vault?.img
}

@test "a stream goes into an empty volume of one's choosing, and a clone's makes a clone" {
	two_days
	shale volume create vault/db --size 4k --parity 2+0 --tag own=1
	copy tank/db@monday vault/db
	holds '.parity == "2+0" and .tags == {own: "1"} and .size == 1073741824' volume show vault/db
	shale volume clone tank/db@monday tank/twin
	change tank/twin 'write 4M 4k'
	shale volume snapshot tank/twin@one
	copy tank/twin@one vault/twin --from db@monday
	same tank/twin@one vault/twin
	holds '.origin == "db@monday"' volume show vault/twin
}

@test "a wrong base, a changed target and a busy one are refused by name" {
	two_days
	shale volume send tank/db@monday >whole
	shale volume send tank/db@tuesday --from monday >next
	refused 1 'no vault/db@monday' receiving next vault/db
	shale volume create vault/other --size 1G
	change vault/other 'write 0 4k'
	refused 1 'vault/other exists and holds data' receiving whole vault/other
	shale volume snapshot vault/other@monday
	refused 1 'vault/other@monday is another one' receiving next vault/other
	receiving whole vault/db
	refused 1 'vault/db@monday is that snapshot already' receiving whole vault/db
	refused 1 'no vault/new@monday' receiving next vault/new
	change vault/db 'write -P 9 0 4k'
	refused 1 'vault/db has changed since vault/db@monday' receiving next vault/db
	change vault/db 'read -P 9 0 4k'
	shale volume rollback vault/db@monday --yes
	shale volume rename vault/db@monday renamed
	connect_client vault/db
	refused 1 'vault/db is in use' receiving next vault/db
	kill "$CLIENT_PID"
	eventually receiving next vault/db
	same tank/db@tuesday vault/db
	refused 2 'POOL/VOL@SNAP' shale volume send tank/db
	refused 1 'from itself' shale volume send tank/db@monday --from monday
	refused 1 'not a resume token' shale volume send tank/db@monday --resume 1-00
	run -2 on_terminal '' 'shale volume send tank/db@monday'
	run -2 on_terminal '' 'shale volume receive vault/db'
}

@test "an interrupted receive shows nothing, and is resumed, replaced or aborted" {
	two_days
	shale volume send tank/db@monday >whole
	head -c 2500k whole >part
	refused 1 'cut short' receiving part vault/db
	lists vault db
	run ! nbdinfo "$(shale volume uri vault/db)"
	refused 1 'not been received whole' shale volume snapshot vault/db@x
	kill_daemon
	start_daemon
	token=$(token_of vault/db)
	refused 1 'another snapshot' shale volume send tank/db@tuesday --resume "$token"
	shale volume send tank/db@monday --resume "$token" >rest
	(($(stat -c %s rest) < 1100 << 10))
	refused 1 'is not at' receiving rest vault/elsewhere
	receiving rest vault/db
	same tank/db@monday vault/db

	fill tank/db 3M
	shale volume snapshot tank/db@wednesday
	shale volume send tank/db@wednesday --from monday | head -c 2500k >part
	refused 1 '--abort' receiving part vault/db
	same tank/db@monday vault/db
	lists vault db db@monday
	holds '.volume_count == 1' pool status vault
	shale volume receive vault/db --abort
	holds '.resume_token == null' volume show vault/db
	run ! receiving part vault/db
	copy tank/db@tuesday vault/db --from monday
	same tank/db@tuesday vault/db

	shale volume send tank/db@wednesday --from tuesday | head -c 2500k >part
	run ! receiving part vault/db
	shale volume rename vault/db moved
	copy tank/db@wednesday vault/moved --resume "$(token_of vault/moved)"
	same tank/db@wednesday vault/moved
}

@test "a volume written at random on disks resumes too, and an unfinished receive goes with its volume" {
	shale volume create vault/db --size 8M
	shale volume snapshot vault/db@empty
	fio --name=w --ioengine=nbd --uri="$(shale volume uri vault/db)" --rw=randwrite --bs=4k --iodepth=32 --size=8M --refill_buffers >fio.log
	shale volume snapshot vault/db@one
	shale pool drain vault --wait
	copy vault/db@empty tank/db
	shale volume send vault/db@one --from empty | head -c 5M >part
	run ! receiving part tank/db
	copy vault/db@one tank/db --resume "$(token_of tank/db)"
	(($(stat -c %s copied) < 5 << 20))
	same vault/db@one tank/db
	shale volume remove tank/db@one tank/db@empty tank/db --yes
	copy vault/db@empty tank/db
	run ! receiving part tank/db
	shale volume remove tank/db@empty tank/db --yes
	eventually holds '.used == 0' pool status tank
}

@test "a stalled stream holds up no command, and outlasts neither its pool nor its daemon" {
	shale volume create tank/db --size 1G
	fill tank/db 24M
	shale volume snapshot tank/db@one
	shale volume send tank/db@one >whole
	receive_part whole vault/db 20M
	shale volume create vault/other --size 1M
	shale volume snapshot vault/other@x
	refused 1 'receiving' shale volume remove vault/db --yes
	shale pool stop vault
	run ! wait "$CLIENT_PID"
	exec 8>&-
	shale pool start vault
	copy tank/db@one vault/db --resume "$(token_of vault/db)"
	(($(stat -c %s copied) < 12 << 20))
	same tank/db@one vault/db

	in_background sh -c 'exec shale volume send tank/db@one >part'
	exec 8<part
	head -c 1 <&8 >/dev/null
	refused 1 'being sent' shale volume remove tank/db@one --yes
	same tank/db@one tank/db
	stop_daemon
	cat <&8 >/dev/null
	run ! wait "$CLIENT_PID"
}

@test "a hostile or damaged stream is refused, and harms nothing" {
	shale volume create vault/db --size 1M
	fill vault/db 1M
	shale volume snapshot vault/db@base
	PYTHONDONTWRITEBYTECODE=1 "$SHALE_SOURCE/tests/reader/forge-stream.py" "$(shale volume show vault/db@base -o uuid --no-headings)"
	: >bad-empty
	for offset in 3 20 60 110 130 2000 $(($(stat -c %s good-optional) - 1)); do
		cp good-optional "bad-byte-$offset"
		printf Z | dd of="bad-byte-$offset" bs=1 seek="$offset" conv=notrunc status=none
	done
	for stream in bad-*; do
		refused 1 stream receiving "$stream" vault/db
	done
	lists vault db db@base
	qemu-img compare -f raw -F raw filling "$(shale volume uri vault/db)"
	receiving good-optional vault/db
	change vault/db 'read -P 0x77 0 4k' 'read -P 0 4k 1020k'
}

# bats test_tags=plain-only
@test "a stream that does not fit is refused, and gives its space back" {
	make_images wide 1 --kind qlc --size 512M
	shale pool create wide wide0.img
	shale volume create wide/db --size 1G
	change wide/db 'write 0 140M'
	shale volume snapshot wide/db@one
	refused 1 'pool tank is full' copy wide/db@one tank/db
	lists tank
	eventually holds '.used == 0' pool status tank
}

@test "lost blocks fail a send" {
	make_images lone 1 --kind qlc --size 256M
	shale pool create lone lone0.img
	shale volume create lone/db --size 1G
	change lone/db 'write -P 0x51 0 2M' 'write -P 0x52 2M 4k'
	shale volume snapshot lone/db@one
	shale pool stop lone
	LC_ALL=C grep -Fabo "$(printf 'R%.0s' {1..512})" lone0.img | while IFS=: read -r offset _; do
		printf x | dd of=lone0.img bs=1 seek="$offset" conv=notrunc status=none
	done
	shale pool start lone
	run -1 sh -c 'shale volume send lone/db@one >broken'
	[[ $output == *'offset 2097152 is lost'* ]]
	refused 1 'cut short' receiving broken vault/db
}

@test "a terminal is shown progress" {
	two_days
	on_terminal '' 'shale volume send tank/db@monday >whole' | grep '% .* of 3'
	on_terminal '' 'shale volume receive vault/db <whole' | grep '% .* of 3'
}

# bats test_tags=plain-only
@test "a replica stays on one branch, and a salvage keeps an unfinished receive out of it" {
	shale volume create tank/db --size 1M
	shale volume snapshot tank/db@0
	copy tank/db@0 vault/db
	for day in 1 2 3 4; do
		change tank/db "write -P $day $((day * 4))k 8k"
		shale volume snapshot "tank/db@$day"
		copy "tank/db@$day" vault/db --from $((day - 1))
	done
	fill tank/db 1M
	shale volume snapshot tank/db@5
	shale volume send tank/db@5 --from 4 | head -c -3 >part
	shale pool stop vault
	shale pool dump --json vault?.img | jq -e '[.layers[].branch] | unique | length == 2'
	shale pool start vault
	run ! receiving part vault/db
	shale pool stop vault
	shale pool salvage vault?.img --yes
	shale pool start vault
	same tank/db@4 vault/db
	same tank/db@2 vault/db@2
	copy tank/db@5 vault/db --resume "$(token_of vault/db)"
	(($(stat -c %s copied) > 1 << 20))
	same tank/db@5 vault/db
}
