#!/usr/bin/env bats
# Raw streams of volumes that are both encrypted and compressed.

load backup

# tank/db, locked. At tuesday, small changes and one large one lie over monday's frames.
setup() {
	shale_setup
	two_pools
	printf '\0%031d' 1 >key
	shale volume create tank/db --size 8193k --encrypt --key-file key --compress zstd >/dev/null
	# Lines of a sentence and of noise, which shrink to about half.
	head -c 8193k < <(base64 -w 40 /dev/urandom | sed 's/^/Nobody may find this. /') >data
	nbdcopy data "$(shale volume uri tank/db)"
	shale volume snapshot tank/db@monday
	head -c 4k /dev/urandom >noise
	shale volume set tank/db --compress lz4
	change tank/db 'write -s noise 4k 4k' 'write -P 2 12k 4k' 'discard 20k 4k' 'write -P 3 2M 64k' \
		'write -s noise 2056k 4k' 'discard 3076k 1M' 'write -P 4 8M 512'
	shale volume snapshot tank/db@tuesday
	shale volume lock tank/db
}

# both_have SNAPSHOT...: vault/db has them as tank/db does.
both_have() {
	local name
	shale volume unlock tank/db --key-file key
	shale volume unlock vault/db --key-file key
	for name; do
		same "tank/db@$name" "vault/db@$name"
	done
}

stored() {
	shale volume show "$1" --json | jq -e .stored
}

@test "frames travel locked and unexpanded, whole, incremental and resumed" {
	shale volume send tank/db@monday --raw >whole
	(($(stat -c %s whole) <= $(stored tank/db@monday) + 4096))
	run -1 shale volume receive vault/db < <(head -c 3M whole)
	copy tank/db@monday vault/db --raw --resume "$(token_of vault/db)"
	(($(stat -c %s copied) < $(stat -c %s whole) - (2 << 20)))
	shale volume replicate tank/db vault/db
	holds 'length == 3 and all(.[]; .locked)' volume list vault
	(($(stored vault/db@monday) == $(stored tank/db@monday)))
	run -1 grep -la Nobody whole vault?.img
	shale pool stop vault
	shale pool check vault?.img
	shale pool dump vault?.img | grep -q compression
	shale pool start vault
	both_have monday tuesday
}

@test "a frame that overwrites have cut up is sent once, and outlasts a crash and a salvage" {
	copy tank/db@tuesday vault/db --raw
	(($(stored vault/db@tuesday) < $(stored tank/db@monday)))
	# Only the first cluster is in more than one piece, so its frame would be there four times.
	python3 -c 'import sys; s = open("copied", "rb").read(); at = s.index(b"\x08\x82" + bytes(12)) + 14
sys.exit(s.count(s[at : at + 64]) != 1)'
	kill_daemon
	start_daemon
	shale pool stop vault
	shale pool salvage vault?.img --yes
	shale pool start vault
	both_have tuesday
}

@test "a send goes on while its snapshot is converted" {
	local sender
	shale volume unlock tank/db --key-file key
	shale volume resize tank/db --size 25M
	cat data data data | nbdcopy - "$(shale volume uri tank/db)"
	shale volume snapshot tank/db@large
	shale volume send tank/db@large --raw >before
	mkfifo stream
	shale volume send tank/db@large --raw >stream 3>&- &
	sender=$!
	exec 8<stream
	head -c 64k <&8 >during
	shale volume set tank/db --compress off --wait
	cat <&8 >>during
	wait "$sender"
	# The later part went as blocks.
	(($(stat -c %s during) > $(stat -c %s before) + (1 << 20)))
	receiving during vault/db
	both_have large
}

# bats test_tags=plain-only
@test "a reader written from the documentation opens the frames, and agrees on tokens" {
	local reader=$SHALE_SOURCE/tests/reader/read-stream.py token
	export PYTHONDONTWRITEBYTECODE=1
	shale volume unlock tank/db --key-file key
	shale volume resize tank/db --size 3M --yes
	shale volume snapshot tank/db@small
	shale volume send tank/db@small --raw | head -c 1200k >part
	run ! receiving part vault/db
	token=$("$reader" image key <part | jq -r .token)
	[[ $token == "$(token_of vault/db)" && $token != *"$(printf '0%.0s' {1..80})"* ]]
	shale volume send tank/db@small --raw --resume "$token" | "$reader" image key
	cmp image <(nbdcopy "$(shale volume uri tank/db@small)" -)
}

@test "a frame that does not fit its range is refused" {
	local stream
	PYTHONDONTWRITEBYTECODE=1 "$SHALE_SOURCE/tests/reader/forge-stream.py" "$(shale volume show tank/db@monday -o uuid --no-headings)"
	for stream in frame-bad-*; do
		refused 1 'stream is damaged' receiving "$stream" vault/db
		lists vault
	done
	receiving frame-good vault/db
	holds '.used == 8192' volume show vault/db@forged
}
