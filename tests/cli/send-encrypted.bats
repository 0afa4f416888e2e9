#!/usr/bin/env bats
# Streams of encrypted volumes, raw and not.

load backup

# tank/db, locked, with the snapshots monday and tuesday. Its size ends within a block, and grows.
setup() {
	shale_setup
	two_pools
	printf '\0%031d' 1 >key
	printf '\0%031d' 2 >other
	shale volume create tank/db --size 4097k --encrypt --key-file key >/dev/null
	head -c 4097k < <(yes 'Nobody may find this sentence.') >data
	nbdcopy data "$(shale volume uri tank/db)"
	shale volume snapshot tank/db@monday
	shale volume resize tank/db --size 6146k
	change tank/db 'write -P 2 8k 4k' 'discard 1M 64k' 'write -P 3 6145k 1k'
	shale volume snapshot tank/db@tuesday
	shale volume lock tank/db
}

# both_have KEY_FILE SNAPSHOT...: vault/db has them as tank/db does.
both_have() {
	local name
	shale volume unlock tank/db --key-file "$1"
	shale volume unlock vault/db --key-file "$1"
	for name in "${@:2}"; do
		same "tank/db@$name" "vault/db@$name"
	done
}

@test "raw streams need no key at either end, hold no plaintext, and can be resumed" {
	refused 1 'add --raw' shale volume send tank/db@monday
	shale volume send tank/db@monday --raw >whole
	run -1 shale volume receive vault/db < <(head -c 3M whole)
	copy tank/db@monday vault/db --raw --resume "$(token_of vault/db)"
	(($(stat -c %s copied) < 3 << 20))
	copy tank/db@tuesday vault/db --raw --from monday
	holds 'length == 3 and all(.[]; .encrypted and .locked)' volume list vault
	run -1 grep -la Nobody whole copied vault?.img
	shale pool stop vault
	shale pool check vault?.img
	shale pool start vault
	both_have key monday tuesday
}

@test "a replica stays locked, and follows the sender's rekey" {
	shale volume replicate tank/db vault/db
	shale volume rekey tank/db --key-file key --new-key-file other
	shale volume snapshot tank/db@wednesday
	shale volume replicate tank/db vault/db
	holds 'all(.[]; .locked)' volume list vault
	both_have other monday wednesday
}

@test "plain streams decrypt and encrypt, and do not mix with raw ones" {
	shale volume unlock tank/db --key-file key
	copy tank/db@monday vault/plain
	holds '.encrypted | not' volume show vault/plain
	same tank/db@monday vault/plain@monday
	refused 1 'vault/plain is not' copy tank/db@tuesday vault/plain --from monday --raw
	shale volume create vault/db --size 1M --encrypt --key-file other
	copy vault/plain@monday vault/db
	refused 1 'has another key' copy tank/db@tuesday vault/db --from monday --raw
	shale volume lock vault/db
	refused 1 'vault/db is locked' copy tank/db@tuesday vault/db --from monday
	shale volume unlock vault/db --key-file other
	copy tank/db@tuesday vault/db --from monday
	same tank/db@tuesday vault/db@tuesday
	copy vault/plain@monday tank/plain --raw
	same tank/db@monday tank/plain@monday
}
