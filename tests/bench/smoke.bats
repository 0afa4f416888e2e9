#!/usr/bin/env bats
# The benchmark runs. Its figures are for people, and no test rests on them.

load ../helpers

setup() {
	LOOPS=()
	cd "$BATS_TEST_TMPDIR" || return
}

teardown() {
	((${#LOOPS[@]} == 0)) || losetup -d "${LOOPS[@]}"
}

bench() {
	"$BATS_TEST_DIRNAME/run" -s 0.1 -r 1 -z 128 -v 32 "$@"
}

# rows_with PATTERN: how many rows of the output have that in their second column, and then a rate.
rows_with() {
	grep -cE "^\| \`[a-z]+\` \| ($1) \| [1-9]" <<<"$output"
}

make_loops() {
	local index
	need_root
	for index in 0 1 2; do
		truncate -s 256M "drive$index"
		LOOPS+=("$(losetup --find --show "drive$index")")
	done
}

@test "the benchmark gives a rate for each server and workload, and a plot" {
	SHALE_OLD_BUILD=$SHALE_BUILD run -0 bench -r 2 -s 0.03 -p plot.svg
	(($(rows_with 'shale|release|nbdkit|qcow2') == 20))
	(($(rows_with '\*\*[0-9.]+ ± [0-9.]+\*\*') == 5))
	python3 -c 'import xml.dom.minidom; xml.dom.minidom.parse("plot.svg")'
	(($(grep -cE '>[0-9]+\.[0-9]{2}</text>' plot.svg) == 15))
}

# bats test_tags=plain-only
@test "the benchmark sets vhost-user-blk beside QEMU's exports" {
	run -0 bench -s 0.03 vhost
	(($(rows_with 'shale|raw|qcow2') == 15))
}

# bats test_tags=plain-only
@test "the benchmark sets an encrypted volume beside a plain one and LUKS" {
	run -0 bench encryption read
	(($(rows_with '[1-9][0-9,]*') == 1))
}

@test "the benchmark measures workers, tail latency, and images on a disk" {
	run -0 bench workers tail disk write
	(($(rows_with 'shale|fio|qcow2') == 3))
	grep -qE '^\| .write. \| [1-9][0-9,]* \| [0-9.]+ \| [0-9.]+ \|$' <<<"$output"
	[[ $output == *"Left on the pool's thread"* && $output =~ 'multiplies p99.9 by **'[0-9] ]]
}

@test "the benchmark writes to drives only once that is confirmed" {
	make_loops
	run -1 bench -D "${LOOPS[0]}" -D "${LOOPS[1]}" -C "${LOOPS[2]}" drives randwrite <<<yes
	[[ $output == *"nothing was written"* ]]
	run -1 bench -D "${LOOPS[0]}" drives </dev/null
	run -2 bench -D "${LOOPS[0]}" <<<erase
	(($(stat -c %b drive0) == 0))
	run -0 bench -D "${LOOPS[0]}" -D "${LOOPS[1]}" -C "${LOOPS[2]}" drives randwrite <<<erase
	(($(rows_with 'shale|fio') == 2))
}

@test "the benchmark leaves a drive that holds a filesystem alone" {
	make_loops
	mkfs.ext4 -q "${LOOPS[0]}"
	cp drive0 before
	run ! bench -D "${LOOPS[0]}" drives <<<erase
	[[ $output == *"holds an ext4"*wipefs* ]]
	cmp drive0 before
}

@test "the benchmark of slowed drives prints its shares, and leaves nothing behind" {
	need_root
	[[ -e /dev/fuse ]] || skip "needs FUSE"
	run -0 "$BATS_TEST_DIRNAME/slow" -x 64 -s 0.5 -d "$PWD" zns
	(($(awk '/at least 8/ && $(NF - 3) > 0 && $(NF - 3) <= 140' <<<"$output" | wc -l) == 4))
	[[ $output == *'longest stall'* ]]
	run ! grep -F "$PWD" /proc/mounts
	[[ ! $(ls) ]]
}
