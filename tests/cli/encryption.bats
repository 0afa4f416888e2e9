#!/usr/bin/env bats
# Encrypted volumes: their keys, what works without one, and where secrets must not go.

load cli

MARKER='Nobody may find this sentence on a drive.'

# A binary key, so that only the tests of passphrases pay for scrypt.
make_key() {
	printf '\1key of %s %s' "$1" "$(head -c 24 /dev/urandom | base64)" >"$1"
}

make_small_pool() {
	make_images cache 2 --kind cache --size 32M
	small_images zns 3
	shale pool create tank zns?.img --parity 2+1 --cache cache0.img --cache cache1.img >/dev/null
}

# tank/data, under the file `key`, holding the file `data`.
start_with_data() {
	start_daemon
	make_small_pool
	make_key key
	head -c 4M < <(yes "$MARKER") >data
	shale volume create tank/data --size 4M --encrypt --key-file key
	nbdcopy --flush data "$(data_uri)"
}

is_locked() {
	holds '.encrypted and .locked' volume show "$1"
}

is_unlocked() {
	holds '.encrypted and (.locked | not)' volume show "$1"
}

# As a boot does, it leaves the next daemon nothing in /run.
reboot() {
	stop_daemon
	rm -r run
	start_daemon
}

call() {
	socat -t 30 - UNIX:run/shale/control.sock <<<"{\"version\": 1, \"command\": \"$1\", \"arguments\": $2}"
}

@test "no image, log or history holds plaintext or a key, whatever path the data took" {
	local index
	start_with_data
	head -c 512 data >sector
	for ((index = 0; index < 20; index++)); do
		echo "write -s sector $((index * 70))k 512"
		echo "read 3M 64k"
	done >commands
	shale pool drain tank --wait
	qemu-io -f raw "$(data_uri)" <commands >/dev/null
	qemu-io -f raw data <commands >/dev/null
	read_from_cache() {
		qemu-io -f raw -c 'read 3M 64k' "$(data_uri)" >/dev/null
		holds '.cached_read_bytes > 0' pool stats tank
	}
	eventually read_from_cache
	make_key new
	shale volume rekey tank/data --key-file key --new-key-file new
	has_data
	shale pool history tank --json >told
	grep -q 'volume rekey' told
	kill_daemon
	for secret in key new; do
		tail -c +2 "$secret"
		echo
		od -An -v -tx1 "$secret" | tr -d ' \n'
		echo
	done >wanted
	echo "$MARKER" >>wanted
	run -1 grep -rlaFi -D skip -f wanted ./*.img daemon.log told run var
	start_daemon
	shale volume create tank/plain --size 4M
	nbdcopy --flush data "$(shale volume uri tank/plain)"
	grep -qaF -f wanted ./*.img
}

@test "a locked volume is refused with the next step, and a wrong key says so" {
	start_with_data
	shale volume snapshot tank/data@then
	shale volume clone tank/data@then tank/copy
	connect_client tank/copy
	refused 1 'tank/copy is in use' shale volume lock tank/data
	has_data
	shale volume lock tank/data --force
	holds 'all(.[]; .locked)' volume list tank
	holds '.changed == false' volume lock tank/copy
	refused 1 'shale volume unlock tank/data' qemu-io -f raw -c 'read 0 4k' "$(data_uri)"
	refused 1 'shale volume unlock tank/data' shale volume attach tank/data --via vhost-user
	make_key wrong
	refused 1 'wrong key or passphrase for tank/data' shale volume unlock tank/data --key-file wrong
	run -1 --separate-stderr shale volume unlock tank/data --key-file wrong --json
	jq -e '.error.code == "EKEYREJECTED"' <<<"$output"
	is_locked tank/data
	shale volume unlock tank/copy --key-file <(cat key)
	has_data
	qemu-img compare -f raw -F raw data "$(shale volume uri tank/copy)"
	holds '.changed == false' volume unlock tank/data --key-file - <key
	refused 1 'wrong key' shale volume unlock tank/data --key-file wrong
}

@test "mistakes in giving a key make no volume, and leave the pool's features alone" {
	start_daemon
	make_small_pool
	make_key key
	: >empty
	create() { shale volume create tank/v --size 1M "$@"; }
	refused 2 'needs --encrypt' create --key-file key
	refused 1 'give --key-file' create --encrypt
	refused 1 'empty is empty' create --encrypt --key-file empty
	refused 1 'cannot open the key file' create --encrypt --key-file nothing
	refused 1 'longer than 64K' create --encrypt --key-file /dev/zero
	refused 1 'sector size' create --encrypt --key-file key --sector-size 1k
	call volume.create '{"volume": "tank/v", "size": 4096, "encrypt": true}' | grep -q 'give one of'
	call volume.create '{"volume": "tank/v", "size": 4096, "passphrase": "x"}' | grep -q "needs 'encrypt'"
	call volume.unlock '{"volume": "tank/v", "key": "abc"}' | grep -q 'pairs of hexadecimal'
	call volume.unlock '{"volume": "tank/v", "key": "ab", "passphrase": "x"}' | grep -q 'only one of'
	call volume.unlock '{"volume": "tank/v", "key_file": "key"}' | grep -q 'full path'
	holds 'length == 0' volume list tank
	run -1 grep -qa encryption zns0.img
	create --sector-size 512
	holds '(.encrypted or .locked) | not' volume show tank/v
	refused 1 'is not encrypted' shale volume lock tank/v
	refused 1 'is not encrypted' shale volume unlock tank/v
	refused 1 'is not encrypted' shale volume rekey tank/v
	refused 1 'is not encrypted' create --encrypt --key-file key --if-not-exists
}

# bats test_tags=plain-only
@test "a passphrase is typed unseen, piped, or kept in a file" {
	start_daemon
	make_small_pool
	open_terminal 80 10 sh -c 'shale volume create tank/v --size 1M --encrypt; echo "ended $?"; sleep 60'
	eventually screen_shows 'New passphrase for tank/v'
	type_keys 'open sesame' Enter
	eventually screen_shows 'again'
	type_keys 'open sesame' Enter
	eventually screen_shows 'ended 0'
	run -1 screen_shows sesame
	run -1 on_terminal $'one\ntwo' 'shale volume rekey tank/v'
	[[ $output == *differ* ]]
	printf 'open sesame\nsecond\n' | shale volume rekey tank/v
	shale volume lock tank/v
	call volume.unlock '{"volume": "tank/v", "passphrase": "second"}' | grep -q '"locked":false'
	shale volume lock tank/v
	echo second >file
	shale volume unlock tank/v --key-file file
	shale pool history tank --json >told
	run -1 grep -E 'sesame|second' told daemon.log
}

@test "a rekey reaches snapshots and clones, outlasts a crash, and needs no unlocking" {
	start_with_data
	shale volume snapshot tank/data@then
	shale volume clone tank/data@then tank/copy
	shale volume lock tank/data
	make_key new
	refused 1 'wrong key' shale volume rekey tank/data --key-file new --new-key-file new
	shale volume rekey tank/copy --key-file key --new-key-file new
	kill_daemon
	start_daemon
	for name in data data@then copy; do
		is_locked "tank/$name"
		refused 1 'wrong key' shale volume unlock "tank/$name" --key-file key
	done
	call volume.unlock "{\"volume\": \"tank/data@then\", \"key_file\": \"$PWD/new\"}" | grep -q '"locked":false'
	has_data
}

@test "a locked volume is drained, converted, rebuilt, scrubbed, checked and salvaged" {
	start_with_data
	qemu-io -f raw -c 'write -P 7 1M 8k' "$(data_uri)"
	qemu-io -f raw -c 'write -P 7 1M 8k' data
	shale volume lock tank/data
	shale pool drain tank --wait
	shale pool clean tank --wait
	shale volume set tank/data --parity 1+1 --wait
	shale volume resize tank/data --size 8M
	shale volume snapshot tank/data@locked
	small_images spare 1
	shale device fail tank zns1.img
	shale device replace tank zns1.img spare0.img --wait
	shale pool scrub tank --wait
	shale pool stop tank
	rm zns1.img
	shale pool check ./*.img
	rm cache?.img
	shale pool salvage ./*.img --yes
	shale pool start tank ./*.img
	is_locked tank/data
	shale volume unlock tank/data@locked --key-file key
	has_data
}

salvage_without_notes() {
	shale pool stop tank
	# Spoils the notes that have no snapshot's name, and with them their parity.
	python3 - zns?.img <<-'END'
		import sys
		files = [open(path, "r+b") for path in sys.argv[1:]]
		images = [file.read() for file in files]
		for at in range(0, len(images[0]), 4096):
		    blocks = [image[at : at + 4096] for image in images]
		    if any(block[:4] == b"SHAL" and block[8] == 9 and not block[124] for block in blocks):
		        for file in files:
		            file.seek(at)
		            file.write(b"x" * 4096)
		for file in files:
		    file.close()
	END
	shale pool salvage ./*.img --yes --json >report || (($? == 3))
	shale pool start tank ./*.img
}

@test "a volume that has lost its note is salvaged with the key of its snapshot" {
	start_with_data
	shale volume snapshot tank/data@then
	salvage_without_notes
	salvaged=$(shale volume list tank --type volume -o name --no-headings)
	[[ $salvaged == tank/salvaged-* ]]
	shale volume unlock "$salvaged" --key-file key
	qemu-img compare -f raw -F raw data "$(shale volume uri "$salvaged")"
}

@test "ciphertext whose key is lost is salvaged as locked and lost, and plain volumes as plain" {
	local names name
	start_with_data
	head -c 64k /dev/urandom >noise
	shale volume create tank/frames --size 4M --encrypt --key-file key --compress lz4
	shale volume create tank/text --size 4M
	shale volume create tank/packed --size 4M --compress zstd
	shale volume create tank/noise --size 4M
	for name in frames text packed; do
		nbdcopy --flush data "$(shale volume uri "tank/$name")"
	done
	nbdcopy --flush noise "$(shale volume uri tank/noise)"
	salvage_without_notes
	mapfile -t names < <(jq -r '"tank/" + .volumes[].name' report | sort -V)
	(($(grep -o 'its key is lost' report | wc -l) == 3))
	jq -e '[.volumes[] | select(.recovered == 0 and (.complete | not))] | length == 3' report
	kill_daemon
	start_daemon
	for name in "${names[0]}" "${names[1]}" "${names[4]}"; do
		holds '.encrypted and .locked and .key_lost' volume show "$name"
		holds "any(.lost[]; .volume == \"$name\" and .key_lost)" pool status tank
		refused 1 'is locked' qemu-io -f raw -c 'read 0 4k' "$(shale volume uri "$name")"
		refused 1 'its key was lost' shale volume unlock "$name"
	done
	for name in "${names[2]}" "${names[3]}"; do
		qemu-img compare -f raw -F raw data "$(shale volume uri "$name")"
		refused 1 'has not lost its key' shale volume unlock "$name" --as-plain
	done
	# A plain volume of noise cannot be told from ciphertext, but is not lost for that.
	shale volume snapshot "${names[4]}@kept"
	shale volume unlock "${names[4]}" --as-plain
	qemu-img compare -f raw -F raw noise "$(shale volume uri "${names[4]}@kept")"
	shale pool clear tank
	run -4 shale pool status tank --check
	[[ $output == *"unlock ${names[0]} --as-plain"* ]]
	shale volume remove "${names[0]}" "${names[1]}" --yes
	holds '.data_lost | not' pool status tank
}

@test "the next daemon has the keys after a kill, and after a stop those that are in use" {
	start_with_data
	shale volume create tank/idle --size 1M --encrypt --key-file key
	shale volume attach tank/data --via vhost-user
	rm key
	kill_daemon
	start_daemon
	is_unlocked tank/idle
	stop_daemon
	start_daemon
	is_locked tank/idle
	has_data
	(($(grep -c 'took back tank/data' daemon.log) == 2))
	shale volume detach tank/data
	shale pool stop tank
	shale pool start tank
	is_locked tank/data
}

@test "an attachment whose key is gone waits for it, and keeps the volume from changing" {
	start_with_data
	shale volume snapshot tank/data@then
	shale volume attach tank/data --via vhost-user
	cp -r run/shale/attached attached
	shale volume detach tank/data
	shale volume lock tank/data
	kill_daemon
	cp attached/* run/shale/attached
	start_daemon
	is_locked tank/data
	refused 1 'is attached' shale volume rollback tank/data@then --yes
	run -1 grep 'took back' daemon.log
	shale volume unlock tank/data --key-file key
	grep -q 'took back tank/data' daemon.log
}

@test "keys come from files and credentials that the configuration names" {
	start_with_data
	mkdir credentials
	make_key credentials/other
	shale volume create tank/other --size 1M --encrypt --key-file credentials/other
	shale volume create tank/third --size 1M --encrypt --key-file credentials/other
	set_config '[volume tank/other]' 'key-credential = other' '[volume tank/data]' 'attach = vhost-user' \
		"key-file = $PWD/key" '[volume tank/third]' "key-file = $PWD/key"
	holds '.keys | length == 3' config check
	CREDENTIALS_DIRECTORY=$PWD/credentials reboot
	is_unlocked tank/other
	holds '.via == "vhost-user"' volume show tank/data
	has_data
	grep -q 'cannot unlock tank/third, as line 7 .*wrong key' daemon.log
	sed -i '$s,/key$,/credentials/other,' etc/shale/shale.conf
	kill -HUP "$DAEMON_PID"
	eventually is_unlocked tank/third
	shale volume detach tank/data --persist
	holds 'any(.keys[]; .name == "tank/data" and .key_file) and .volumes == []' config check
	refused 1 'gives the key of tank/data' shale volume rename tank/data moved
	set_config '[volume tank/data]' 'key-file = key'
	refused 1 'full path' shale config check
	set_config '[volume tank/data]' 'key-file = /key' 'key-credential = key'
	refused 1 'already has a key' shale config check
}

@test "under systemd a volume that is attached at boot is asked for, again if need be" {
	start_with_data
	shale volume attach tank/data --via vhost-user --persist
	mkdir bin
	cat >bin/systemd-ask-password <<-END
		#!/bin/sh
		echo "\$*" >>$PWD/asked
		case \$* in *wrong*) cat $PWD/key ;; *) echo guess ;; esac
	END
	chmod +x bin/systemd-ask-password
	NOTIFY_SOCKET=$PWD/nobody PATH=$PWD/bin:$PATH reboot
	eventually holds '.via == "vhost-user"' volume show tank/data
	(($(grep -c 'Passphrase for Shale volume tank/data' asked) == 2))
	has_data
}

# Whether the daemon has the marker in any private mapping that can be written.
remembers_marker() {
	python3 - "$DAEMON_PID" "$MARKER" <<-'END'
		import sys
		memory = open(f"/proc/{sys.argv[1]}/mem", "rb", buffering=0)
		for line in open(f"/proc/{sys.argv[1]}/smaps"):
		    words = line.split()
		    if "-" in words[0]:
		        start, end = (int(word, 16) for word in words[0].split("-"))
		        own = words[1] == "rw-p"
		    elif words[0] == "Rss:" and own and words[1] != "0":
		        memory.seek(start)
		        if sys.argv[2].encode() in memory.read(end - start):
		            sys.exit(0)
		sys.exit(1)
	END
}

# bats test_tags=plain-only
@test "a lock leaves no plaintext with the codecs" {
	local kind
	need_root
	start_with_data
	# Each block starts with the marker, so each frame has it in one piece.
	head -c 4M < <(yes "$(printf %-63s "$MARKER")") | nbdcopy - "$(data_uri)"
	# No client's request passes through the next daemon, whose buffers would keep some too.
	kill_daemon
	start_daemon
	for kind in zstd lz4 zstd:9 off; do
		shale volume set tank/data --compress "$kind" --wait
		[[ $kind == off ]] || remembers_marker
		shale volume lock tank/data
		run -1 remembers_marker
		shale volume unlock tank/data --key-file key
	done
}

# Every private mapping that can be written: heaps, stacks and buffers, of all threads.
has_locked_its_memory() {
	awk '/^[0-9a-f]+-/ { own = $2 ~ /^rw.p/ } /^VmFlags/ && own && !/ lo / { exit 1 }' "/proc/$1/smaps"
}

dumps_no_core() {
	kill -ABRT "$1"
	wait "$1" || true
	run -1 compgen -G 'core*'
}

# bats test_tags=plain-only
@test "the daemon, its codecs and a sender keep plaintext in locked memory, and dump no core" {
	local sender
	need_root
	ulimit -c unlimited || skip "needs core dumps"
	start_with_data
	shale volume set tank/data --compress zstd --wait
	shale volume snapshot tank/data@then
	has_locked_its_memory "$DAEMON_PID"
	# This one meets no secret, but takes the key from the keyring.
	kill_daemon
	start_daemon
	has_data
	has_locked_its_memory "$DAEMON_PID"
	mkfifo stream
	shale volume send tank/data@then >stream 3>&- &
	sender=$!
	exec 8<stream
	grep -qam 1 "$MARKER" <&8
	has_locked_its_memory "$sender"
	dumps_no_core "$sender"
	dumps_no_core "$DAEMON_PID"
	DAEMON_PID=
}
