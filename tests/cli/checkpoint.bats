#!/usr/bin/env bats
# Checkpoints that no one zone can hold.

load cli

# Zones are 64 blocks long here.
# bats test_tags=plain-only
@test "a map that takes several zones is written, and read back" {
	local uri
	start_daemon
	make_images tank 2 --kind zns --size 256M --zone-size 256K
	shale pool create tank tank[01].img
	shale volume create tank/db --size 1T
	uri=$(shale volume uri tank/db)
	nbd-load run/shale/nbd.sock tank/db randwrite 4096 32 $((1 << 40)) 0 25000
	write_pattern tank/db
	nbdinfo --map "$uri" >before
	shale pool stop tank
	holds '([.layers[].pages] | max) > 2 * 64' pool dump tank[01].img
	shale pool check tank[01].img
	shale pool start tank
	nbdinfo --map "$uri" | cmp before -
	qemu-io -f raw -c 'read -P 0x5a 0 3M' -c 'read -P 0xa5 100M 512' "$uri"
}
