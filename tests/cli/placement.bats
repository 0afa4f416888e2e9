#!/usr/bin/env bats
# Modes, cleaning policies, tiers and hints.

load cli

setup() {
	shale_setup
	start_daemon
	small_pool tank
}

checkpoints() {
	shale pool stats tank --json | jq .checkpoints
}

@test "a volume changes mode both ways, keeps its data, and takes only that mode's policies" {
	holds '[.mode, .cleaning] == ["log", "cost-benefit"]' volume show tank/db
	refused 1 "cost-benefit, greedy, fifo" shale volume set tank/db --cleaning min-assoc
	refused 2 "did you mean 'e-region'" shale volume set tank/db --mode eregion
	holds '.cleaning == "greedy"' volume set tank/db --cleaning greedy
	shale volume set tank/db --mode e-region --wait
	holds '[.mode, .cleaning] == ["e-region", "min-assoc"]' volume show tank/db
	has_pattern tank/db
	holds '.cleaning == "min-valid"' volume create tank/new --size 1G --mode e-region --cleaning min-valid
	kill_daemon
	start_daemon
	holds 'map([.mode, .cleaning]) == [["e-region", "min-assoc"], ["e-region", "min-valid"]]' volume list
	shale volume set tank/db --mode log --cleaning fifo --wait
	holds '[.mode, .cleaning] == ["log", "fifo"]' volume show tank/db
	has_pattern tank/db
}

@test "after scattered overwrites and a drain, an e-region volume is in order and a log is not" {
	for mode in log e-region; do
		shale volume create tank/$mode --size 8M --mode $mode
		uri=$(shale volume uri tank/$mode)
		qemu-io -f raw -c 'write 0 8M' "$uri"
		qemu-img bench -q -w -f raw -c 100 -s 4k -S 76k "$uri"
	done
	shale pool drain tank --wait
	holds '.extents <= 16' volume show tank/e-region
	holds '.extents >= 200' volume show tank/log
}

@test "data that has gone cold moves to the cold group, and comes back when that is given up" {
	make_images s 3 --kind smr --size 128M --zone-size 2M
	shale group create tank/archive s?.img --parity 2+1
	refused 1 "needs a cold group" shale volume set tank/db --cold-after 1h
	refused 1 "no such cold group" shale volume set tank/db --cold-group attic
	refused 1 "no faster" shale volume create tank/new --size 1G --group archive --cold-group zns
	refused 2 "from 1s" shale volume set tank/db --cold-group archive --cold-after 10ms
	holds '[.cold_group, .cold_parity, .cold_after] == ["archive", "2+1", 604800]' \
		volume create tank/new --size 1G --group zns --cold-group archive --cold-after 7d
	[[ $(shale volume show tank/new -o cold_after --no-headings) == 7d ]]
	shale volume set tank/db --cold-group archive --cold-after 1s
	eventually holds '.bytes_by_group | keys == ["archive"]' volume show tank/db
	holds '.demoted_bytes > 0' pool stats tank
	has_pattern tank/db
	shale volume set tank/db --cold-group none --wait
	holds '.cold_group == null and (.bytes_by_group | keys == ["zns"])' volume show tank/db
	has_pattern tank/db
}

@test "a hint takes no checkpoint and survives a restart, and a bad one is refused" {
	refused 2 "either" shale volume hint tank/db
	refused 2 "either" shale volume hint tank/db 0:1M --file file
	refused 2 "OFFSET:LENGTH" shale volume hint tank/db 1M
	refused 2 "more than 0" shale volume hint tank/db 1M:0
	refused 2 "not one of" shale volume hint tank/db 0:1M --lifetime brief
	refused 1 "past the end" shale volume hint tank/db 0:1M 1023M:2M
	mapfile -t ranges < <(seq -f '%gk:4k' 0 8 8192)
	refused 1 "1024 ranges" shale volume hint tank/db "${ranges[@]}"
	refused 1 "cannot open absent" shale volume hint --file absent
	refused 1 "regular file" shale volume hint --file .
	holds '.hints == 0' volume show tank/db
	before=$(checkpoints)
	for offset in {600..619}; do
		shale volume hint tank/db "${offset}M:1M"
	done
	# A pool that falls idle takes one, as it may if this machine is slow.
	(($(checkpoints) - before < 5))
	stop_daemon
	start_daemon
	holds '.hints == 20' volume show tank/db
	has_pattern tank/db
}

@test "an idle pool saves its new hints, so that they outlast a kill" {
	shale volume snapshot tank/db@quiet
	before=$(checkpoints)
	shale volume hint tank/db 512M:8M 0:1.5M --lifetime long
	eventually holds ".checkpoints > $before" pool stats tank
	kill_daemon
	start_daemon
	holds '.hints == 2' volume show tank/db
}

@test "a pool keeps hints for a terabyte of 64 MiB files" {
	make_images large 1 --kind zns --size 256M --zone-size 4M
	shale pool create files large0.img --parity 1+0
	shale volume create files/big --size 2T
	for first in $(seq 0 1024 16383); do
		seq "$first" $((first + 1023)) | awk '{ print $1 * 65 "M:64M" }' | xargs shale volume hint files/big
	done
	stop_daemon
	start_daemon
	holds '.hints == 16384' volume show files/big
}

# Writes two files in turns, 256 KiB at a time, and deletes one: that must leave whole zones dead.
# A hint that is some megabytes off does not.
hinted_files_die_apart() {
	refused 1 "fallocate" shale volume hint --file "$(mktemp -p mnt)"
	for name in one two; do
		fallocate -l 16M mnt/$name
		shale volume hint --file mnt/$name --lifetime short
	done
	sync -f mnt
	fio --thread --output=/dev/null --name=turns --filename=mnt/one:mnt/two --filesize=16M --direct=1 \
		--rw=randwrite --bs=256k --file_service_type=roundrobin
	shale pool drain tank --wait
	rm mnt/one && sync -f mnt && fstrim mnt
	before=$(shale pool stats tank -o cleaned_bytes --bytes --no-headings)
	shale pool clean tank --wait
	shale pool map tank
	holds ".cleaned_bytes - $before < 3e6" pool stats tank
}

@test "files that were hinted are freed without copying" {
	need_loop
	mount_volume tank/db
	hinted_files_die_apart
}

@test "so are those in a partition" {
	need_loop
	# An MBR with one partition, of 800 MiB from 200 MiB on.
	perl -e 'print pack "x450 C x3 V V x48 n", 0x83, 200 << 11, 800 << 11, 0x55aa' >table
	nbdcopy table "$(shale volume uri tank/db)"
	partition=$(realpath "$(shale volume attach tank/db --via loop)")p1
	IFS=: read -r major minor <"/sys/class/block/${partition##*/}/dev"
	mknod node b "$major" "$minor"
	mkfs.ext4 -q node
	mkdir mnt && mount node mnt
	hinted_files_die_apart
}
