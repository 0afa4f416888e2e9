#!/usr/bin/env bats
# Pools that a later build has grown. tests/old-release.bats asks the same of the release.

load ../growth

read_without_shale() {
	"$SHALE_SOURCE/tests/reader/read-volume.py" --verbose db copy tank?.img
}

@test "a pool with an unknown feature of the refusing class is refused by name" {
	make_stopped_pool
	grow-pool refused tank?.img
	refuses_by_name
	refused 1 "needs the feature refused" read_without_shale
}

@test "a pool with an unknown feature of the read-only class is only read" {
	make_stopped_pool
	grow-pool only-read tank?.img
	only_reads
}

@test "unknown compatible features and records are carried along" {
	make_stopped_pool
	grow-pool ignored tank?.img
	grow-pool records tank?.img
	shale pool start tank tank?.img
	shale pool stop tank
	everything_has_its_record
	says "extension records: " read_without_shale
	qemu-io -r -f raw -c 'read -P 0x5a 0 3M' copy
	opens_whole
	shale pool salvage --yes tank?.img
	every_label_lists ignored
	dump_holds '[.root, (.volumes[] | select(.name == "db"))] | map(.extensions."7") == ["cafe", "cafe", "cafe"]'
	dump_holds '.root.extensions == {"1": "6175746f", "3": "0201", "7": "cafe"}'
}
