#!/usr/bin/env bats
# Shortages of memory and space, and work that is cut short.

load cli

setup() {
	shale_setup
	set_config '[daemon]' 'device-wait = 0' 'memory = 32M'
	start_daemon
}

memory_kib() {
	awk -v key="$1:" '$1 == key { print $2 }' "/proc/$DAEMON_PID/status"
}

# bats test_tags=plain-only
@test "memory = 32M bounds the daemon under deep queues of large requests" {
	make_pool
	shale volume create tank/db --size 256M
	before=$(memory_kib VmHWM)
	uri=$(shale volume uri tank/db)
	nbdcopy --connections 4 --requests 16 --request-size $((4 << 20)) -- [ nbdkit pattern 256M ] "$uri"
	qemu-img bench -q -w -f raw -c 8 -d 4 -s 32M "$uri"
	qemu-img bench -q -f raw -c 8 -d 4 -s 32M "$uri"
	echo "the peak rose from $before to $(memory_kib VmHWM) KiB"
	(($(memory_kib VmHWM) - before <= 32 << 10))
	# nbdcopy ignores the limit on a request's size. What it borrows is given back.
	nbdcopy --request-size $((32 << 20)) "$uri" null:
	(($(memory_kib VmRSS) - before <= 32 << 10))
}

@test "a stuck command holds up no report, and no other pool" {
	small_pool tank
	small_pool other
	shale volume snapshot tank/db@one
	shale volume attach tank/db --via vhost-user --persist
	rm etc/shale/shale.conf
	mkfifo etc/shale/shale.conf
	in_background shale volume detach tank/db --persist
	# Returns once the daemon is reading its settings, which it does with the pool's turn.
	exec {settings}>etc/shale/shale.conf
	run -124 timeout 0.3 shale volume create tank/late --size 1G
	run -0 timeout 60 sh -ec 'shale volume snapshot other/db@one; shale pool rename other new
		shale pool stop new; shale pool start new; shale volume create new/v --size 1G'
	run timeout 10 shale volume list tank -o name,used --bytes --no-headings
	rm etc/shale/shale.conf
	exec {settings}>&-
	[[ $(xargs <<<"$output") == "tank/db 3149824 tank/db@one 3149824" ]]
}

@test "volumes are changed while the settings are being read" {
	small_pool tank
	rm etc/shale/shale.conf
	mkfifo etc/shale/shale.conf
	kill -HUP "$DAEMON_PID"
	exec {settings}>etc/shale/shale.conf
	run timeout 60 shale volume snapshot tank/db@one
	exec {settings}>&-
	((status == 0))
}

@test "listing does not get in the way of changes to the volumes" {
	small_pool tank
	shale volume snapshot tank/db@one
	in_background bash -c 'while shale volume list --json >>listed; do :; done; touch failed'
	for name in a b c d e f; do
		shale volume clone tank/db@one tank/$name
		shale volume rename tank/$name new
		shale volume rollback tank/db@one --yes
		shale volume remove tank/new --yes
	done
	[[ ! -e failed && -s listed ]]
	run ! grep '"used": null' listed
	has_pattern tank/db
}

@test "devices that the pool refuses are not wiped, even with --force" {
	small_pool tank
	small_pool pond
	shale pool stop pond
	make_images tiny 2 --kind qlc --size 128M
	shale pool create old tiny0.img
	shale pool stop old
	before=$(fingerprint pond?.img tiny0.img)
	refused 1 "no group tank/none" shale device add tank pond0.img --group none --force
	refused 1 "one kind" shale device add tank pond0.img tiny0.img --force
	refused 1 "already exists" shale group create tank/zns pond?.img --force
	refused 1 "needs 4 devices" shale group create tank/wide pond?.img --parity 3+1 --force
	refused 1 "of the kind qlc" shale device replace tank tank0.img tiny0.img --force
	shale device add tank pond0.img --force --dry-run
	shale group create tank/more pond?.img --force --dry-run
	[[ $(fingerprint pond?.img tiny0.img) == "$before" ]]
	holds '.state == "healthy" and (.devices | length == 3) and (.groups | length == 1)' pool status tank
	shale group create tank/more pond?.img --force
}

# cut_short IMAGE COMMAND...: kills the daemon once the command's work has put 4 MiB on the image.
cut_short() {
	renice -n 19 -p "$DAEMON_PID" >/dev/null
	perl -e '($image, $pid) = @ARGV; alarm 60; $enough = (stat $image)[12] + 8192;
		select undef, undef, undef, 0.0005 while (stat $image)[12] < $enough; kill 9, $pid' \
		"$1" "$DAEMON_PID" 3>&- &
	local watcher=$!
	"${@:2}" || true
	wait "$watcher"
	wait "$DAEMON_PID" || true
	BLOCKS_AT_CUT=$(stat -c %b "$1")
	start_daemon
}

# resumed IMAGE: the work ends by itself, and most of it was left to do.
resumed() {
	eventually holds '.state == "healthy" and .to_rebuild == 0' pool status tank
	eventually holds '.converting | not' volume show tank/data
	(($(stat -c %b "$1") > BLOCKS_AT_CUT + 8192))
}

filled_pool() {
	make_images z 4 --kind "$1" --size 128M --zone-size 2M
	shale pool create tank z[0-2].img --parity 2+1
	fill_with_data 96M
	shale pool drain tank --wait
}

# bats test_tags=plain-only
@test "a rebuild onto a shingled disk goes on after the daemon is killed" {
	filled_pool smr
	lose z0.img
	cut_short z3.img shale device replace tank z0.img z3.img --wait
	resumed z3.img
	lose z1.img
	has_data
}

# bats test_tags=plain-only
@test "so does a removal" {
	filled_pool zns
	shale device add tank z3.img
	cut_short z3.img shale device remove tank z0.img --wait
	resumed z3.img
	holds '.devices | length == 3' pool status tank
	lose z0.img z1.img
	has_data
}

# bats test_tags=plain-only
@test "so does a conversion" {
	filled_pool zns
	make_images s 4 --kind smr --size 128M --zone-size 2M
	shale group create tank/cold s?.img --parity 2+2
	cut_short s0.img shale volume set tank/data --group cold --parity 2+2 --wait
	resumed s0.img
	holds '.bytes_by_group | keys == ["cold"]' volume show tank/data
	lose s1.img s2.img
	has_data
}

@test "small writes to a parity volume take (K+M)/K of their size" {
	make_pool
	shale volume create tank/db --size 1G
	qemu-img bench -q -w -f raw -c 12288 -s 4k -S 12k --pattern 7 "$(shale volume uri tank/db)"
	shale pool drain tank --wait
	holds '([.devices[] | select(.kind == "zns").bytes_written] | add) / .user_bytes_written
		| . >= 4 / 3 and . < 4 / 3 * 1.1' pool stats tank
}

# perforate VOLUME BLOCKS: trims every other block, as one stream of NBD requests.
perforate() {
	perl -e '($name, $blocks) = @ARGV;
		print pack "N a8 N N/a", 3, "IHAVEOPT", 1, $name;
		print pack "N n n Q> Q> N", 0x25609513, 0, 4, $_, $_ * 8192, 4096 for 0 .. $blocks / 2 - 1;
		print pack "N n n x20", 0x25609513, 0, 2' "$@" | socat -t 60 - UNIX:run/shale/nbd.sock >/dev/null
}

# bats test_tags=plain-only
@test "an overcommitted pool that runs out of room for maps warns, needs no repair, and recovers by removal" {
	make_images z 3 --kind zns --size 24M --zone-size 256k
	shale pool create tank z?.img --parity 2+1 --spare 3
	size=$(($(shale pool status tank -o free --bytes --no-headings) * 3 / 4 >> 20))
	fill_with_data ${size}M
	shale volume set tank/data --affinity shared --wait
	shale volume snapshot tank/data@full
	# Clones that are only trimmed hold no data: all that they add is their maps.
	for ((count = 0; count < 400; count++)); do
		shale volume clone tank/data@full tank/$count 2>refusal || break
		shale volume set tank/$count --affinity shared
		perforate tank/$count $((size * 256))
	done
	grep -q 'remove' refusal
	holds 'any(.event == "space-low" or .event == "pool-full")' pool events
	holds '.free < 1048576' pool status tank
	kill_daemon
	start_daemon
	has_data
	for ((index = 0; index < count / 2; index++)); do
		shale volume remove tank/$index --yes
	done
	eventually shale volume clone tank/data@full tank/again
	qemu-io -f raw -c 'write 0 256k' "$(shale volume uri tank/again)"
	shale pool stop tank
	shale pool check z?.img
}

# bats test_tags=plain-only
@test "a pool holds 1,000 volumes of 1 PiB, and refuses a larger one" {
	make_pool tank
	seq 1000 | xargs -I {} shale volume create tank/v{} --size 1P --affinity shared >/dev/null
	refused 1 "1 PiB at most" shale volume resize tank/v1 --size +1M
	qemu-io -f raw -c 'write -P 7 1023T 4k' "$(shale volume uri tank/v1000)"
	kill_daemon
	start_daemon
	holds '.volume_count == 1000' pool status tank
	qemu-io -r -f raw -c 'read -P 7 1023T 4k' "$(shale volume uri tank/v1000)"
}
