#!/usr/bin/env bats
# Standard NBD clients agree with a volume.

load export

setup() {
	start_pool
	make_volume 128M
}

fio_on_volume() {
	fio --ioengine=nbd --uri="$URI" --rw=randwrite --iodepth=16 --size=32M --verify=crc32c \
		--verify_fatal=1 --verify_state_save=0 --output=fio.log "$@" \
		--name=blocks --bs=4k --size=8M \
		--name=sectors --offset=32M --bsrange=512-16k --size=16M \
		--name=mixed --offset=64M --bsrange=4k-1m --fsync=16
}

# Data of several lengths and alignments, among holes.
make_source() {
	local extent
	truncate -s 128M source.img
	for extent in 0:1 2049:7 8192:40000 100001:2500 262143:1; do
		dd if=/dev/urandom of=source.img bs=512 seek="${extent%:*}" count="${extent#*:}" \
			conv=notrunc status=none
	done
}

@test "fio verifies what it wrote over three connections, and again after a kill and a drain" {
	fio_on_volume
	kill_daemon
	start_daemon
	fio_on_volume --verify_only
	shale pool drain tank --wait
	fio_on_volume --verify_only
}

@test "qemu-img converts an image into a used volume, and finds them equal" {
	make_source
	qemu-io -f raw -c 'write -P 5 0 100M' "$URI"
	run -1 qemu-img compare -f raw -F raw source.img "$URI"
	qemu-img convert -n -W -f raw -O raw source.img "$URI"
	qemu-img compare -f raw -F raw source.img "$URI"
	qemu-img convert -f raw -O qcow2 "$URI" back.qcow2
	qemu-img compare -f raw -F qcow2 source.img back.qcow2
}

@test "nbdcopy copies in and out over four connections, and holes stay holes" {
	make_source
	nbdcopy --connections=4 --threads=4 --flush source.img "$URI"
	nbdcopy --connections=4 --threads=4 "$URI" back.img
	cmp source.img back.img
	(($(shale volume show tank/v --json | jq .used) < 24 << 20))
}

@test "nbdinfo maps writes, trims and both kinds of zeroes" {
	qemu-io -f raw -c 'write 1M 4M' -c 'discard 2M 1M' -c 'write -z -u 4M 512k' -c 'write -z 8M 64k' "$URI"
	run -0 nbdinfo --map --json "$URI"
	[[ $(jq -c '[.[] | select(.type == 0) | [.offset, .length] | map(. / 1024)]' <<<"$output") == \
		'[[1024,1024],[3072,1024],[4608,512],[8192,64]]' ]]
	qemu-io -f raw -c 'read -P 0 2M 1M' -c 'read -P 0 4M 512k' -c 'read -P 0 8M 64k' "$URI"
}

@test "the largest request works off block boundaries" {
	qemu-io -f raw -c 'write -P 1 0 40M' -c 'write -f -P 2 1536 32M' "$URI"
	qemu-io -f raw -c 'read -P 1 0 1536' -c 'read -P 2 1536 32M' -c 'read -P 1 33555968 4k' "$URI"
}

@test "the list shows every volume with its abilities and sector size" {
	shale volume create tank/big --size 1T --sector-size 4096
	run -0 nbdinfo --list --json "nbd+unix:///?socket=$SOCKET"
	jq -e '.structured and ([.exports[] | [."export-name", ."export-size", .block_size_minimum]] ==
		[["tank/v", 134217728, 512], ["tank/big", 1099511627776, 4096]]) and
		all(.exports[]; .can_multi_conn and .can_fua and .can_trim and .can_fast_zero)' <<<"$output"
	shale volume remove tank/big --yes
	run ! nbdinfo "nbd+unix:///tank/big?socket=$SOCKET"
}
