# In place of contents.bash, for the pool that has every feature and every kind of record.
# shellcheck shell=bash

# Besides a command of qemu-io, a line may have `snapshot NEW`, `clone NEW`, `stream NEW` or `call FUNCTION`.
golden_history() {
	cat <<-'END'
		- call golden_settings
		db write -P 0x11 0 512k
		db write -P 0 128k 64k
		db snapshot db@monday
		db write -P 0x12 20k 8k
		db write -z -u 256k 32k
		db snapshot db@tuesday
		db@tuesday clone copy
		copy write -P 0x21 512 1k
		secret write -P 0x31 0 256k
		secret write -P 0x32 4k 4k
		secret snapshot secret@sent
		secret@sent stream replica
		ordered write -P 0x41 64k 192k
		ordered write -P 0x42 68k 4k
		tiered write -P 0x51 0 384k
		- call golden_records
		restart
		- call golden_conversion
		db write -P 0x13 1000k 512
		ordered write -P 0x43 0 4k
		hinted write -P 0x61 256k 128k
		secret write -P 0x33 100k 4k
	END
}

golden_volumes() {
	cat <<-'END'
		db 1M --tag owner=ann --limit-iops 50000 --limit-rate 1G --weight 300
		secret 1M --compress zstd:7 --encrypt --key-file secret.key
		ordered 1M --mode e-region --cleaning fifo --reserve --affinity exclusive
		tiered 1M --cold-group smr --cold-after 1s
		hinted 1M --affinity label
		many 1M
	END
}

golden_keys() {
	printf '\0%031d' 9 >secret.key
	cp secret.key replica.key
}

golden_devices() {
	make_images smr 2 --kind smr --size 32M --zone-size 1M
	shale device add golden smr?.img
}

golden_settings() {
	shale pool set golden --default-affinity shared --default-group zns --spare 12 --cache-copies 2
	shale pool rename golden renamed
	shale pool rename renamed golden
}

is_cold() {
	shale pool stats golden --json | jq -e '.demoted_bytes >= 384 * 1024'
}

golden_records() {
	local index
	shale volume hold golden/db@monday kept
	shale volume hint golden/hinted 256k:128k 768k:64k --lifetime long
	shale volume set golden/many --keep yearly=1000
	for ((index = 0; index < 64; index++)); do
		shale volume snapshot "golden/many@$index"
	done
	# A stream that ends after its first record of changes.
	shale volume send golden/db@monday | head -c -10 | shale volume receive golden/partial || true
	eventually is_cold
	shale pool scrub golden --wait
}

# Its writes to the snapshots are in no checkpoint.
golden_conversion() {
	shale volume set golden/db --compress lz4 --wait
}

# What the pool must know, apart from its volumes' contents.
golden_facts() {
	holds '.default_affinity == "shared" and .default_group == "zns" and .spare == 12 and .cache_copies == 2' pool status golden
	holds '.scrub.finished_at != null and (.data_lost | not)' pool status golden
	holds 'any(.[]; .command // "" | test("pool rename"))' pool history golden
	holds '.tags == {owner: "ann"} and .limit_iops == 50000 and .limit_rate == 1073741824 and .weight == 300' volume show golden/db
	holds '.holds == ["kept"] and .compress == "lz4" and .used == 524288 and .stored < 16384' volume show golden/db@monday
	holds '.compress == "zstd:7" and .encrypted' volume show golden/secret
	holds '.encrypted and .stored < 16384' volume show golden/replica@sent
	holds '.mode == "e-region" and .cleaning == "fifo" and .reserved' volume show golden/ordered
	holds '.cold_group == "smr" and .cold_after == 1' volume show golden/tiered
	holds '.hints == 2 and .affinity == "label"' volume show golden/hinted
	holds '.keep == "yearly=1000"' volume show golden/many
	holds 'map(select(.name | test("@[0-9]+$"))) | length == 64' volume list golden/many
	holds '.origin == "db@tuesday"' volume show golden/copy
	holds '. == [{offset: 20480, length: 8192, zero: false}, {offset: 262144, length: 32768, zero: true}]' \
		volume diff golden/db@monday golden/db@tuesday
	shale volume send golden/db@monday --resume "$(shale volume show golden/partial --json | jq -er .resume_token)" |
		shale volume receive golden/partial
	qemu-img compare -f qcow2 -F raw db@monday.qcow2 "$(shale volume uri golden/partial@monday)"
	shale volume release golden/db@monday kept
}
