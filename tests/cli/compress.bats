#!/usr/bin/env bats

load ../helpers
load backup

setup() {
	shale_setup
	two_pools
	seq -f 'line %.0f of some text' 200000 | head -c 4M >text
}

teardown() {
	shale_teardown
}

shown() {
	shale volume show "$1" --json | jq -r ".$2"
}

put() {
	nbdcopy --allocated "$1" "$(shale volume uri "$2")"
}

holds() {
	nbdcopy "$(shale volume uri "$1")" - | cmp -n "$(stat -c %s "$2")" - "$2"
}

spoil() {
	grep -abo 'the needle' "$1" | while IFS=: read -r place _; do
		printf x | dd of="$1" bs=1 seek="$place" conv=notrunc status=none
	done
}

@test "text shrinks, noise stays as it is, and zeroes take nothing" {
	head -c 1M /dev/urandom >noise
	head -c 4M /dev/zero >zeroes
	for kind in lz4 zstd:5; do
		shale volume create tank/db --size 4M --compress "$kind"
		put text tank/db
		holds tank/db text
		[[ $(shown tank/db compress) == "$kind" ]]
		(($(shown tank/db used) == 4 << 20 && $(shown tank/db stored) < 1 << 20))
		(($(shale pool status tank --json | jq .used) < 1 << 20))
		[[ $(shale volume list) == *RATIO* ]]
		put zeroes tank/db
		(($(shown tank/db stored) == 0))
		put noise tank/db
		holds tank/db noise
		(($(shown tank/db stored) == 1 << 20))
		shale volume remove tank/db --yes
	done
}

@test "a kind that does not exist is refused, and changes nothing" {
	shale volume create tank/db --size 4M
	for kind in gzip zstd:0 zstd:20 lz4:1 zstd:; do
		run ! shale volume set tank/db --compress "$kind"
		[[ $output == *'zstd:LEVEL'* ]]
	done
	[[ $(shown tank/db compress) == off && $(shale volume list) != *RATIO* ]]
}

@test "set --wait converts what is there, both ways" {
	shale volume create tank/db --size 1T
	put text tank/db
	shale volume set tank/db --compress zstd
	(($(shown tank/db stored) == 4 << 20))
	shale volume set tank/db --compress zstd --wait
	(($(shown tank/db stored) < 1 << 20))
	kill_daemon
	start_daemon
	shale volume set tank/db --compress off --wait
	(($(shown tank/db stored) == 4 << 20))
	change tank/db 'read -P 0 4M 1M'
	shale volume resize tank/db --size 4M --yes
	holds tank/db text
}

@test "set --wait converts the snapshots too, and changes neither their figures nor their differences" {
	local before
	described() { shale volume list tank/db -o name,used && shale volume diff tank/db@one tank/db@two; }
	shale volume create tank/db --size 4M
	put text tank/db
	shale volume snapshot tank/db@one
	change tank/db 'write -P 0 1M 256k' 'write -P 7 4k 8k' 'discard 2M 64k'
	shale volume snapshot tank/db@two
	shale volume clone tank/db@two tank/clone
	nbdcopy "$(shale volume uri tank/db)" newer
	before=$(described)
	for kind in zstd off; do
		shale volume set tank/db --compress "$kind" --wait
		kill_daemon
		start_daemon
		[[ $(shown tank/db@one compress) == "$kind" && $(described) == "$before" ]]
		holds tank/db@one text
		holds tank/db newer
		holds tank/clone newer
		shale pool status tank --json | jq .used >"used.$kind"
	done
	(($(<used.zstd) < 1 << 20 && $(<used.off) >= (4096 + 264) << 10))
}

@test "overwriting most of each frame does not leave the volume larger than a plain one" {
	local commands=() block
	head -c 192k /dev/urandom | base64 -w 0 >dense
	shale volume create tank/db --size 256k --compress zstd
	put dense tank/db
	head -c 4k /dev/urandom >noise
	for ((block = 0; block < 64; block++)); do
		((block % 8 == 3)) || commands+=("write -s noise $((block * 4))k 4k")
	done
	change tank/db "${commands[@]}"
	printf '%s\n' "${commands[@]}" | qemu-io -f raw dense >/dev/null
	holds tank/db dense
	(($(shown tank/db stored) < 256 << 10))
}

@test "snapshots and clones inherit it, and streams carry the contents" {
	printf '\0%031d' 7 >key
	shale volume create tank/db --size 4M --compress lz4 --encrypt --key-file key
	put text tank/db
	shale volume snapshot tank/db@one
	shale volume clone tank/db@one tank/twin
	[[ $(shown tank/twin compress) == lz4 && $(shown tank/twin stored) == "$(shown tank/db stored)" ]]
	shale volume send tank/db@one | shale volume receive vault/plain
	holds vault/plain text
	shale volume send tank/db@one --raw | shale volume receive vault/raw
	shale volume unlock vault/raw --key-file key
	holds vault/raw text
	run -1 grep -q 'of some text' tank?.img
	shale volume lock tank/db
	shale pool drain tank --wait
	run ! bash -c 'shale volume send tank/db@one >stream'
	[[ $output == *'volume unlock'* ]]
	shale volume send tank/db@one --raw | shale volume receive vault/locked
	shale volume unlock vault/locked --key-file key
	holds vault/locked text
}

@test "a frame that is damaged is repaired, or is an error" {
	shale volume create vault/db --size 4M --compress lz4
	{ printf 'the needle' && head -c $((32768 - 10)) text; } >marked
	put marked vault/db
	shale pool drain vault --wait
	stop_daemon
	spoil vault0.img
	shale pool check vault?.img | grep 'damaged blocks that redundancy covers'
	spoil vault1.img
	run ! shale pool check vault?.img
	[[ $output == *'has lost 32768 bytes at offset 0'* ]]
	start_daemon
	run ! change vault/db 'read 16k 4k'
	shale pool scrub vault --wait || true
	stop_daemon
	start_daemon
	shale pool status vault --json | jq -e '.lost | map(.length) | add == 32768'
}
