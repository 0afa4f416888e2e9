#!/usr/bin/env bats
# Limits and weights through the tool and the daemon. tests/yardstick judges how exact they are.

load export

setup() {
	start_pool
}

qos_is() {
	[[ $(shale volume show "$1" --json | jq -r '"\(.limit_iops) \(.limit_rate) \(.weight)"') == "$2" ]]
}

has_written() {
	(($(pool_figure stats 'volumes[0].writes') >= $1))
}

takes_half_a_second() {
	local began=${EPOCHREALTIME/./}
	"$@"
	((${EPOCHREALTIME/./} - began > 450000))
}

# At a byte a second, the first write goes ahead and the other three would wait for hours.
start_stuck_writer() {
	in_background qemu-img bench -f raw -w -c 4 -d 4 -s 64k --pattern 7 "$URI"
	eventually has_written 1
}

@test "limits and weights are set, lifted, handed to clones and kept in the pool" {
	make_volume 64M
	qos_is tank/v '0 0 100'
	shale volume create tank/w --size 64M --limit-iops 500 --limit-rate 10M --weight 7
	qos_is tank/w '500 10485760 7'
	[[ $(shale volume list) == *LIMIT*500* ]]
	shale volume snapshot tank/w@a
	qos_is tank/w@a '0 0 100'
	shale volume clone tank/w@a tank/same
	shale volume clone tank/w@a tank/other --limit-rate 0 --weight 1000
	shale volume set tank/w --limit-iops 0
	shale volume set tank/v --limit-rate 1G
	kill_daemon
	start_daemon
	qos_is tank/v '0 1073741824 100'
	qos_is tank/w '0 10485760 7'
	qos_is tank/same '500 10485760 7'
	qos_is tank/other '500 0 1000'
	[[ $(shale --complete volume clone tank/w@a tank/x --limit | cut -f 1 | xargs) == '--limit-iops --limit-rate' ]]
}

@test "a limit or a weight that makes no sense is refused, and changes nothing" {
	make_volume 64M --weight 5
	for bad in '--weight 0' '--weight 1001' '--limit-iops -1' '--limit-iops 1.5' '--limit-rate fast'; do
		# shellcheck disable=SC2086
		run -2 shale volume set tank/v $bad
		[[ $output == *"${bad% *}"* ]]
	done
	for bad in '"weight": 0' '"weight": 1001' '"limit_iops": -1' '"limit_rate": "1M"'; do
		socat - UNIX:run/shale/control.sock <<<"{\"version\": 1, \"command\": \"volume.set\", \"arguments\": {\"volume\": \"tank/v\", $bad}}" |
			grep -q EINVAL
	done
	qos_is tank/v '0 0 5'
}

@test "a limit slows a client of the NBD socket down" {
	make_volume 64M --limit-iops 200
	takes_half_a_second qemu-img bench -f raw -c 100 -d 16 "$URI"
}

@test "a limit slows a virtual machine down, and does not keep it attached" {
	make_volume 64M --limit-rate 800K
	port=$(shale volume attach tank/v --via vhost-user)
	takes_half_a_second vhost-load "$port" randread 4096 16 1048576 0 100
	shale volume set tank/v --limit-rate 1
	in_background vhost-load "$port" randwrite 4096 16 1048576 0 100
	eventually has_written 1
	timeout 20 shale volume detach tank/v --force
}

@test "a limit slows a loop device down, and does not keep it attached" {
	need_root
	[[ -c /dev/fuse && -c /dev/loop-control ]] || skip "needs FUSE and loop devices"
	make_volume 64M
	device=$(shale volume attach tank/v --via loop)
	shale volume set tank/v --limit-iops 200
	takes_half_a_second dd if="$device" of=/dev/null bs=4k count=100 iflag=direct
	shale volume set tank/v --limit-rate 1
	in_background dd if=/dev/zero of="$device" bs=4k count=4 oflag=direct
	timeout 20 shale volume detach tank/v --force
}

@test "requests that wait hold up no snapshot and no other volume, and go on when the limit is lifted" {
	make_volume 64M --limit-rate 1
	start_stuck_writer
	timeout 20 shale volume snapshot tank/v@a
	shale volume clone tank/v@a tank/w --limit-rate 0
	timeout 20 qemu-io -f raw -c 'read -P 0 64k 192k' -c 'write 0 1M' "$(shale volume uri tank/w)"
	timeout 20 qemu-io -r -f raw -c 'read -P 7 0 64k' -c 'read -P 0 64k 192k' "$(shale volume uri tank/v@a)"
	shale volume set tank/v --limit-rate 0
	wait "$LAST_PID"
	qemu-io -f raw -c 'read -P 7 0 256k' "$URI"
}

@test "requests that wait hold up no stop of the daemon or the pool, and none outlasts its client" {
	make_volume 64M --limit-rate 1
	start_stuck_writer
	stop_daemon
	start_daemon
	start_stuck_writer
	kill -KILL "$LAST_PID"
	eventually clients_are 0
	shale volume set tank/v --limit-rate 2
	in_background qemu-img bench -f raw -w -c 4 -d 4 -s 64k "$URI"
	eventually has_written 5
	timeout 20 shale pool stop tank --force
}

@test "a receive is not held to the volume's limits, and leaves them as they are" {
	make_volume 64M
	shale volume snapshot tank/v@a
	shale volume send tank/v@a | shale volume receive tank/copy
	shale volume set tank/copy --limit-rate 1
	qemu-io -f raw -c 'write 0 64k' -c 'write 1M 64k' -c 'write 9M 64k' "$URI"
	shale volume snapshot tank/v@b
	shale volume send tank/v@b --from a | timeout 20 shale volume receive tank/copy
	qos_is tank/copy '0 1 100'
}
