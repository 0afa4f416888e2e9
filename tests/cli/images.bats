#!/usr/bin/env bats
# Image files that are deleted, cut short, emptied or moved under a running pool.

load cli

setup() {
	shale_setup
	set_config '[daemon]' 'device-wait = 0'
	start_daemon
	make_pool
	fill_with_data 12M
	shale pool drain tank --wait
}

# defects_are DEFECT...: in the order of the pool's devices.
defects_are() {
	holds "[.devices[].defect // empty] | join(\" \") == \"$*\"" pool status tank
}

# replace IMAGE OPTION...
replace() {
	shale image create "new-$1" "${@:2}"
	shale device replace tank "$SHALE_ROOT/$1" "new-$1" --wait
}

replace_drive() {
	replace "$1" --kind zns --size 256M --zone-size 4M
}

outlasts_a_restart() {
	shale pool status tank --check
	stop_daemon
	start_daemon
	shale pool status tank --check
	has_data
}

@test "more deleted images than the parity covers are noticed with no I/O, and replaced from" {
	rm tank-zns[01].img tank-cache0.img
	eventually defects_are deleted deleted deleted
	run -3 shale pool status tank --check
	[[ $output == *'tank-zns1.img was deleted'*'do not stop the pool'* ]]
	says device-endangered shale pool events --json
	head -c 12M /dev/urandom >data
	nbdcopy --flush data "$(data_uri)"
	replace_drive tank-zns1.img
	replace_drive tank-zns0.img
	replace tank-cache0.img --kind cache --size 128M
	outlasts_a_restart
}

@test "so are shortened ones, and one that a copy has taken the place of" {
	truncate -s -8M tank-zns0.img
	cp --sparse=always tank-zns2.img copy && mv copy tank-zns2.img
	eventually defects_are shortened deleted
	run -3 shale pool status tank --check
	replace_drive tank-zns0.img
	replace_drive tank-zns2.img
	outlasts_a_restart
}

@test "an emptied image is missing at once" {
	: >tank-zns3.img
	eventually state_is tank degraded
	holds 'any(.devices[]; .state == "missing" and .defect == "emptied")' pool status tank
	has_data
}

@test "a moved image is pointed out until it is back, and stays in service" {
	mv tank-zns0.img elsewhere.img
	eventually defects_are moved
	says 'move it back' shale pool status tank --check
	mv elsewhere.img tank-zns0.img
	eventually holds '.problems == []' pool status tank
}
