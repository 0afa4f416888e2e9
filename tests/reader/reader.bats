#!/usr/bin/env bats
# The format's documentation is enough: a reader written from it agrees with what was written.
# bats file_tags=plain-only

load ../helpers

setup() {
	shale_setup
	start_daemon
	make_images cache 3 --kind cache --size 64M
}

teardown() {
	shale_teardown
}

# make_volume KIND OPTION...: tank/db on 4+2, and the file `db` that it should equal.
make_volume() {
	make_images drive 6 --size 64M --zone-size 512k --kind "$@"
	shale pool create tank "$SHALE_ROOT"/drive?.img --parity 4+2 --cache "$SHALE_ROOT/cache0.img" \
		--cache "$SHALE_ROOT/cache1.img" --cache "$SHALE_ROOT/cache2.img" >/dev/null
	shale volume create tank/db --size 16M >/dev/null
	truncate -s 16M db
}

# apply VOLUME: runs the qemu-io commands on standard input on a volume and on its file.
apply() {
	local commands
	commands=$(cat)
	qemu-io -f raw -t writeback -d unmap "$(shale volume uri "tank/$1")" <<<"$commands" >/dev/null
	qemu-io -f raw -t unsafe "$1" <<<"${commands//discard/write -z}" >/dev/null
}

# Every other block of a stretch makes more runs than a sparse leaf holds.
first_writes() {
	local index
	head -c 2304k /dev/urandom >noise
	echo "write -s noise 0 2304k"
	for ((index = 0; index < 200; index++)); do
		echo "write -P $((index + 1)) $((8192 + index * 8))k 4k"
	done
	printf '%s\n' 'discard 1M 128k' 'write -P 7 5000 100' 'write -P 8 16380k 4k' flush
}

later_writes() {
	head -c 512k /dev/urandom >noise
	printf '%s\n' 'write -s noise 2M 512k' 'write -P 9 2052k 4k' 'discard 64k 64k' \
		'write -P 10 68k 512' 'discard 8M 32k' flush
}

# reads_back NAME [IMAGE...]: the reader's copy equals the file of that name.
reads_back() {
	local images=("${@:2}")
	(($# > 1)) || images=(./*.img)
	rm -f copy
	run -0 "$BATS_TEST_DIRNAME/read-volume.py" --verbose ${KEY:+--key-file "$KEY"} "$1" copy "${images[@]}"
	cmp copy "$1"
}

@test "after a clean stop, with every drive and with two of 4+2 left out" {
	make_volume zns
	first_writes | apply db
	shale pool drain tank --wait
	stop_daemon
	reads_back db
	[[ $output == *'dense leaves'* && $output == *'sparse leaves'* && $output == *footer* ]]
	[[ $output != *replayed* ]]
	reads_back db cache2.img drive[0245].img
	run -1 "$BATS_TEST_DIRNAME/read-volume.py" db short cache?.img drive[024].img
	[[ $output == *'is lost' && ! -e short ]]
}

@test "a fragmented map has narrow leaves" {
	make_volume zns
	for ((index = 0; index < 4096; index += 2)); do
		echo "write -P $((index % 251 + 1)) $((index * 4))k 4k"
	done | apply db
	apply db <<<'discard 15M 64k'
	stop_daemon
	reads_back db
	[[ $output == *'narrow leaves'* ]]
}

# The smaller the cache, the fewer pages a checkpoint may have.
@test "once one map is costly to write, all take patches" {
	rm cache?.img
	make_images cache 3 --kind cache --size 8M --zone-size 256k
	make_volume zns
	shale volume create tank/scattered --size 1T
	nbd-load "$SHALE_ROOT/run/shale/nbd.sock" tank/scattered randwrite 4096 32 $((1 << 40)) 0 20000
	first_writes | apply db
	shale pool drain tank
	# This takes a checkpoint, and only a clean leaf is patched.
	shale volume remove tank/scattered --yes
	later_writes | apply db
	stop_daemon
	[[ $(shale pool dump ./*.img) == *map-patches* ]]
	reads_back db
	# Compacting the metadata writes leaves anew, which drops their patches. Each tag takes a
	# checkpoint, and so lets that be done before the write.
	for round in 1 2 3 4 5; do
		start_daemon
		for ((tag = 0; tag <= round; tag++)); do
			shale volume set tank/db --tag "step=$round.$tag"
		done
		echo "write -P $round ${round}M 4k" | apply db
		stop_daemon
		reads_back db
		[[ $output != *patches* ]] || break
	done
	[[ $output == *patches* ]]
}

@test "after a kill, with every drive and with two of 4+2 left out" {
	make_volume smr
	first_writes | apply db
	stop_daemon
	start_daemon
	later_writes | apply db
	kill_daemon
	reads_back db
	[[ $output == *'replayed entries'* ]]
	reads_back db cache0.img drive[2-5].img
	run -1 "$BATS_TEST_DIRNAME/read-volume.py" db stale cache?.img drive[024].img
	[[ $output == *'too few images'* && ! -e stale ]]
}

@test "a snapshot, its clone and its volume each have their own contents" {
	make_volume qlc --write-unit 16k
	first_writes | apply db
	shale volume snapshot tank/db@before
	shale volume clone tank/db@before tank/twin
	cp db db@before
	cp db twin
	later_writes | apply db
	later_writes | apply twin
	kill_daemon
	reads_back db@before
	reads_back twin
	reads_back db
	[[ $output == *'layers: 2'* ]]
}

@test "a paged catalog gives the volumes of any of its pages" {
	make_volume zns
	first_writes | apply db
	cp db db@1
	seq 70 | xargs -I {} shale volume snapshot tank/db@{}
	shale volume hold tank/db@1 audit
	later_writes | apply db
	kill_daemon
	reads_back db@1
	reads_back db
	[[ $output == *'catalog pages'* ]]
}

@test "a block that fails its checksum comes from parity" {
	local place
	make_volume zns
	{ printf 'the needle' && head -c 1M /dev/urandom; } >noise
	apply db <<<'write -s noise 0 1M'
	shale pool drain tank --wait
	stop_daemon
	place=$(grep -aboH -m 1 'the needle' drive?.img | head -n 1)
	printf x | dd of="${place%%:*}" bs=1 seek="$(cut -d : -f 2 <<<"$place")" conv=notrunc status=none
	reads_back db
}

@test "an encrypted volume and its snapshot, by a key file and by a passphrase" {
	make_volume zns
	shale volume remove tank/db --yes
	printf '\0%031d' 7 >key
	echo 'open sesame' >passphrase
	shale volume create tank/db --size 16M --encrypt --key-file key >/dev/null
	later_writes | apply db
	shale volume snapshot tank/db@old
	cp db db@old
	later_writes | apply db
	kill_daemon
	KEY=key reads_back db
	[[ $output == *decrypted* && $output == *replayed* ]]
	start_daemon
	shale volume rekey tank/db --new-key-file passphrase
	stop_daemon
	KEY=passphrase reads_back db@old
	run -1 "$BATS_TEST_DIRNAME/read-volume.py" db ciphertext ./*.img
	[[ $output == *'is encrypted'* ]]
}

@test "a compressed volume that is encrypted too, from its map and by replay" {
	make_volume zns
	shale volume remove tank/db --yes
	printf '\0%031d' 7 >key
	shale volume create tank/db --size 16M --compress zstd --encrypt --key-file key >/dev/null
	seq 100000 >text
	{ first_writes | tail -n +2 && echo 'write -s text 4M 512k'; } | apply db
	shale pool drain tank --wait
	shale volume set tank/db --compress lz4 >/dev/null
	printf '%s\n' 'write -P 3 4100k 4k' 'write -s text 5M 100k' flush | apply db
	kill_daemon
	KEY=key reads_back db cache[01].img drive[1-5].img
	[[ $output == *'lz4 frames'* && $output == *'zstd frames'* && $output == *'wide leaves'* ]]
	[[ $output == *'replayed entries'* ]]
}
