#!/usr/bin/env bats
# pool top, pool map and metrics.

load cli

ODD=$'<b>&"\\\e[31m\n.img'

setup() {
	shale_setup
	start_daemon
	small_images z 2
	shale image create "$ODD" --kind zns --size 64M --zone-size 1M
	shale pool create tank z?.img "$ODD" --parity 2+1
	shale volume create tank/db --size 1G --affinity exclusive
	shale volume create tank/logs --size 1G --affinity web
	qemu-io -f raw -c 'write 0 16M' "$(shale volume uri tank/db)"
	qemu-io -f raw -c 'write 0 4M' "$(shale volume uri tank/logs)"
	shale pool drain tank --wait
}

widest() {
	awk '{ if (length > most) most = length } END { print most }'
}

@test "top gives the rates of the volume that is busy, and fits a pipe of any width" {
	in_background fio --name=load --ioengine=nbd --uri="$(shale volume uri tank/logs)" --rw=randwrite \
		--size=1M --rate_iops=200 --time_based --runtime=60 --thread --output=/dev/null
	eventually holds '.volumes[1] | .write_iops > 0 and .write_latency_ns > 0 and
		(.write_rate / .write_iops / 4096 | . > 0.8 and . < 1.2)' pool top tank --interval 200ms
	eventually holds '.volumes[0].write_rate == 0 and .amplification >= 2 and .journal > 0 and
		([.devices[].write_rate] | add) >= 2 * .volumes[1].write_rate' pool top tank --interval 200ms
	shale pool top tank --interval 200ms --count 2 >pages
	[[ $(grep -c '^VOLUME .*R_IOPS$' pages) == 2 ]]
	grep -qF '<b>&"\\x1b[31m\x0a.img' pages
	run ! grep $'\e' pages
	for columns in 20 47 80; do
		(($(COLUMNS=$columns shale pool top tank --interval 10ms | widest) <= columns))
		(($(COLUMNS=$columns shale pool map tank | widest) <= columns))
	done
	refused 1 "no pool" shale pool top pond
	refused 2 "10ms" shale pool top tank --interval 0
}

@test "on a terminal, top follows the pool and the window, and q gives the screen back" {
	open_terminal 80 24 bash --norc
	type_keys 'echo marker; shale pool top tank --interval 100ms; echo "status $?"' Enter
	eventually screen_shows 'R_IOPS'
	shale device fail tank z0.img
	eventually screen_shows 'z0.img *failed'
	terminal resize-window -x 40 -y 12
	eventually screen_shows '^VOLUME .*W_LAT$'
	screen_shows '^pool .*tank, degraded'
	type_keys q
	eventually screen_shows '^status 0'
	screen_shows '^marker'
}

@test "colour is for terminals, unless NO_COLOR is set" {
	export TERM=xterm LC_ALL=C.UTF-8
	unset NO_COLOR
	for command in 'map tank' 'top tank --interval 10ms --count 1'; do
		[[ $(script -qec "shale pool $command" /dev/null </dev/null) == *$'\e['* ]]
		[[ $(NO_COLOR=1 script -qec "shale pool $command" /dev/null </dev/null) != *$'\e'* ]]
		[[ $(script -qec "shale pool $command | cat" /dev/null </dev/null) != *$'\e'* ]]
	done
}

# live_mib OWNER: what the map shows as live in the owner's zones, of which two in three hold data.
live_mib() {
	shale pool map tank --json | jq --arg name "$1" '(.owners | map(.name) | index($name)) as $owner
		| [.devices[] | [.cell_owner, .cell_live] | transpose[] | select(.[0] == $owner)[1]] | add / 150 | round'
}

@test "the map shows who owns each zone, and how much of it is live" {
	[[ $(live_mib db) == 1[67] && $(live_mib web) == 4 ]]
	qemu-io -f raw -d unmap -c 'discard 0 8M' "$(shale volume uri tank/db)"
	[[ $(live_mib db) == [89] ]]
	holds 'all(.devices[]; (.cell_owner | map(select(. == null)) | length) == .free_zones)' pool map tank
	holds 'all(.devices[]; .zones_per_cell == 7 and (.cell_live | length) == 10)' pool map tank --cells 10
	says "label web (" shale pool map tank
	shale pool map tank --svg >map.svg
	[[ $(xmllint --xpath 'string(/)' map.svg) == *'<b>&"\\x1b[31m\x0a.img'*'db, 9'?'% live'* ]]
	shale device fail tank z0.img
	says "failed, zns" shale pool map tank
}

@test "metrics pass promtool, in every state of a pool, and the alert rules fire on them" {
	promtool=$("$BATS_TEST_DIRNAME/fetch-promtool")
	small_pool pond
	shale volume snapshot tank/logs@one
	shale volume replicate tank/logs pond/logs
	shale pool stop pond
	shale device fail tank z0.img
	shale metrics >printed
	"$promtool" check metrics <printed
	grep -Fx 'shale_pool_state{pool="tank",state="degraded"} 1' printed
	grep -Fx 'shale_pool_state{pool="tank",state="healthy"} 0' printed
	grep -Fx 'shale_pool_state{pool="pond",state="stopped"} 1' printed
	grep -Fx 'shale_volume_written_bytes_total{pool="tank",volume="db"} 16777216' printed
	grep -qF '/<b>&\"\\\\x1b[31m\\x0a.img"' printed
	"$promtool" test rules "$BATS_TEST_DIRNAME/alerts.yml"
	while read -r name; do
		grep -q "^$name{" printed
	done < <(grep -oh 'shale_[a-z_]*' "$SHALE_SOURCE"/{contrib/shale-alerts.yml,docs/monitoring.md} | sort -u)
	stop_daemon
	refused 1 "not running" shale metrics
}
