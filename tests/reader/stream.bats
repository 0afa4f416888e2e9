#!/usr/bin/env bats
# docs/stream.md is enough to read a stream, and the golden stream is still received.
# bats file_tags=plain-only

load ../cli/backup

read_stream() {
	"$SHALE_SOURCE/tests/reader/read-stream.py" "$@"
}

@test "a reader written from the documentation agrees with the pool, on contents and on tokens" {
	two_pools
	shale volume create vault/db --size 6M --tag 'note=a=b c'
	fio --name=w --ioengine=nbd --uri="$(shale volume uri vault/db)" --rw=randwrite --bs=4k --size=6M --io_size=1200k --refill_buffers >fio.log
	shale volume snapshot vault/db@one
	change vault/db 'write -P 7 4k 512' 'discard 1M 1M'
	shale volume resize vault/db --size 3001k --yes
	shale volume snapshot vault/db@two
	shale volume send vault/db@one | head -c 1100k >part
	run ! receiving part tank/db
	token=$(read_stream image <part | jq -r .token)
	[[ $token == "$(token_of tank/db)" && $token != *"$(printf '0%.0s' {1..80})"* ]]
	{ shale volume send vault/db@one --resume "$token" && shale volume send vault/db@two --from one; } | read_stream image >headers
	cmp image <(nbdcopy "$(shale volume uri vault/db@two)" -)
	diff <(tail -n 1 headers | jq -S '{uuid, size, created, sector_size, tags}') \
		<(shale volume show vault/db@two --json | jq -S '{uuid, size, created, sector_size, tags}')
}

@test "the golden stream gives what it always has" {
	two_pools
	xz -dc "$SHALE_SOURCE/tests/golden/stream-1.xz" >golden
	receiving golden tank/db
	change tank/db@first 'read -P 0x11 0 1280k' 'read -P 0 1280k 4k' 'read -P 0x12 3M 512' 'read -P 0 3073k 3k'
	change tank/db@second 'read -P 0x11 0 4k' 'read -P 0x21 4k 8k' 'read -P 0 64k 128k' 'read -P 0x22 5M 1k'
	holds '.size == 5243904 and .tags == {owner: "ann"} and .used == 1187840' volume show tank/db@second
	read_stream image <golden | jq -r .uuid | diff - <(shale volume list tank/db --type snapshot -o uuid --no-headings)
	cmp image <(nbdcopy "$(shale volume uri tank/db)" -)
}

@test "so does the golden stream of encrypted frames" {
	two_pools
	printf '\0%031d' 9 >key
	xz -dc "$SHALE_SOURCE/tests/golden/stream-1-frames.xz" >golden
	receiving golden tank/db
	shale volume unlock tank/db --key-file key
	change tank/db@sent 'read -P 0x31 0 4k' 'read -P 0x32 4k 4k' 'read -P 0x31 8k 248k' 'read -P 0 256k 768k'
	holds '.stored < 16384' volume show tank/db@sent
}
