#!/usr/bin/env bats
# volume diff, and the dirty bitmaps of NBD.

load backup

# differs 'OFFSET+LENGTH[z] ...' NAME...: in KiB.
differs() {
	local found
	found=$(shale volume diff "${@:2}" --json |
		jq -r 'map("\(.offset / 1024)+\(.length / 1024)\(if .zero then "z" else "" end)") | join(" ")')
	[[ $found == "$1" ]] || { echo "found $found" && return 1; }
}

dirty() {
	nbdinfo --map="qemu:dirty-bitmap:$1" "$(shale volume uri "$2")" | awk '$3 == 1 { print $1 / 1024 "+" $2 / 1024 }' | xargs
}

@test "a difference is exact, in either direction, across clones and after snapshots between are removed" {
	two_pools
	two_days
	differs '8+4 1024+64z' tank/db@monday tank/db@tuesday
	differs '8+4 1024+64' tank/db@tuesday tank/db@monday
	differs '0+1024 1088+1984 921600+4' tank/db@tuesday
	differs '' tank/db@monday tank/db@monday
	change tank/db 'write 12k 512' 'write 600M 8k' 'discard 600M 4k' 'write 1M 4k'
	shale volume snapshot tank/db@wednesday
	shale volume clone tank/db@monday tank/twin
	change tank/twin 'write 2M 4k' 'discard 0 4k'
	shale volume snapshot tank/twin@one
	differs '0+4z 2048+4' tank/db@monday tank/twin@one
	differs '0+4z 8+4 1024+64 2048+4' tank/db@tuesday tank/twin@one
	shale volume remove tank/db@tuesday --yes
	differs '8+8 1024+4 1028+60z 614404+4' tank/db@monday tank/db@wednesday
	refused 1 'not in the same pool' sh -c 'shale volume create vault/x --size 1M >/dev/null; shale volume diff vault/x tank/db@monday'
	refused 1 'no volume tank/db@never' shale volume diff tank/db@never tank/db@monday
	refused 2 'is missing' shale volume diff
}

@test "a difference follows a volume that shrinks and grows" {
	two_pools
	shale volume create tank/db --size 64k
	change tank/db 'write -P 1 0 64k'
	shale volume snapshot tank/db@large
	shale volume resize tank/db --size 6k --yes
	shale volume snapshot tank/db@small
	shale volume resize tank/db --size 32k
	shale volume snapshot tank/db@middle
	differs '' tank/db@large tank/db@small
	differs '4+60' tank/db@small tank/db@large
	differs '4+4 8+24z' tank/db@large tank/db@middle
}

# bats test_tags=plain-only
@test "a difference of more ranges than a page has them all" {
	start_daemon
	make_pool
	shale volume create tank/db --size 1G
	fio --name=w --ioengine=nbd --uri="$(shale volume uri tank/db)" --rw=write:4k --bs=4k --iodepth=64 --size=132M --io_size=66M >fio.log
	holds 'length == 16896 and (map(.offset) | . == unique)' volume diff tank/db
	(($(shale volume diff tank/db | wc -l) == 16897))
}

@test "an export has a dirty bitmap for each earlier snapshot" {
	two_pools
	two_days
	change tank/db 'write 20M 4k'
	contexts() { nbdinfo --json --no-content "$(shale volume uri "$1")" | jq -r '.exports[0].contexts | join(" ")'; }
	[[ $(contexts tank/db@monday) == base:allocation ]]
	[[ $(contexts tank/db@tuesday) == 'base:allocation qemu:dirty-bitmap:monday' ]]
	[[ $(contexts tank/db) == 'base:allocation qemu:dirty-bitmap:monday qemu:dirty-bitmap:tuesday' ]]
	[[ $(dirty monday tank/db@tuesday) == '8+4 1024+64' ]]
	[[ $(dirty tuesday tank/db) == 20480+4 ]]
	run ! nbdinfo --map=qemu:dirty-bitmap:tuesday "$(shale volume uri tank/db@monday)"
	# QEMU shows a bitmap's dirty ranges as holes.
	qemu-img map --output=json --image-opts \
		"driver=nbd,server.type=unix,server.path=run/shale/nbd.sock,export=tank/db@tuesday,x-dirty-bitmap=qemu:dirty-bitmap:monday" |
		jq -e 'map(select(.data | not) | [.start, .length]) == [[8192, 4096], [1048576, 65536]]'
	nbd-contexts "$(shale volume uri tank/db)" base:allocation qemu:dirty-bitmap:{monday,tuesday} >answers
	diff answers - <<-END
		base:allocation 1048576:0 65536:3 2031616:0 17825792:3 4096:0 12578816:3
		qemu:dirty-bitmap:monday 8192:0 4096:1 1036288:0 65536:1 19857408:0 4096:1 12578816:0
		qemu:dirty-bitmap:tuesday 20971520:0 4096:1 12578816:0
	END
}
