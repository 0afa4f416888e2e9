# For tests/bench/run: starting the servers, and measuring one turn of one of them.
# A server is stopped outside its turns, so work that it puts off is neither free nor charged to another.
# shellcheck shell=bash disable=SC2154 # The settings are run's.

declare -A pids sockets aged
declare -A block_bytes=([randwrite]=4096 [randread]=4096 [syncwrite]=4096 [write]=1048576 [read]=1048576)
declare -A depths=([randwrite]=32 [randread]=32 [syncwrite]=1 [write]=8 [read]=8)

die() {
	echo "$0: $1" >&2
	exit 1
}

calculate() {
	awk "BEGIN { print ($1) }"
}

# enter FOLDER: makes $work there, which goes when the calling subshell ends, as do the servers.
enter() {
	[[ -d $1 && -w $1 ]] || die "cannot write in $1"
	work=$(mktemp -d "$(realpath "$1")/shale-bench.XXXXXX")
	export SHALE_ROOT=$work
	trap leave EXIT
}

leave() {
	local pid
	for pid in "${pids[@]}"; do
		kill -KILL "$pid" || true
		wait "$pid" || true
	done 2>/dev/null
	rm -rf "$work"
}

in_memory() {
	[[ $(stat -f -c %T "$work") == tmpfs ]]
}

# launch SERVER SOCKET COMMAND...
launch() {
	"${@:3}" >"$work/$1.log" 2>&1 &
	pids[$1]=$! sockets[$1]=$2
	until [[ -S $2 ]]; do
		kill -0 "${pids[$1]}" || die "$1 did not start: $(<"$work/$1.log")"
		sleep 0.05
	done
}

# in_turn SERVER COMMAND...
in_turn() {
	kill -CONT "${pids[$1]}"
	"${@:2}" || return
	kill -STOP "${pids[$1]}"
}

ask_shale() {
	in_turn shale shale "$@" >/dev/null
}

# load SERVER WORKLOAD SECONDS [COUNT]; $pace, if set, is the rate to keep to, and $depth replaces the workload's.
load() {
	local address=("${sockets[$1]}")
	[[ $protocol != nbd ]] || address+=(bench/v)
	in_turn "$1" "$protocol-load" ${pace:+-r "$pace"} "${address[@]}" "$2" "${block_bytes[$2]}" "${depth:-${depths[$2]}}" "$span" "${@:3}"
}

# fill SERVER PASSES
fill() {
	load "$1" write 0 $(($2 * span >> 20)) >/dev/null
}

# configure_shale WORKERS [USE]
configure_shale() {
	mkdir -p "$work/etc/shale"
	printf '[daemon]\nworkers = %d\nbusy-poll = %s\n' "$1" "$polling" >"$work/etc/shale/shale.conf"
	[[ ! ${2:-} ]] || echo "use-workers = $2" >>"$work/etc/shale/shale.conf"
}

start_shale() {
	configure_shale 1
	launch shale "$work/run/shale/nbd.sock" shaled
	ask_shale daemon wait
}

# Sets $span, to $percent of the pool or half of it.
make_volume() {
	span=$(in_turn shale shale pool status bench --json | jq .size)
	span=$((span * ${percent:-50} / 100 >> 20 << 20))
	[[ ! $volume_mib || ${percent:-} ]] || span=$((volume_mib << 20))
	ask_shale volume create bench/v --size "$span" ${key:+--encrypt --key-file "$key"}
}

# The first touch of a page or of a file's block is far slower than later ones. Three passes reach all.
start_shale_on_images() {
	local index
	start_shale
	for index in 0 1; do
		ask_shale image create "$work/cache$index" --kind cache --size $((zns_mib / 2))M
	done
	for index in 0 1 2 3; do
		ask_shale image create "$work/zns$index" --kind zns --size "${zns_mib}M"
	done
	ask_shale pool create bench "$work"/zns? --cache "$work/cache0" --cache "$work/cache1" --parity 3+1
	make_volume
	fill shale 3
}

# start_other_shale SERVER BUILD: a daemon and a pool of its own. It comes before the server `shale`,
# whose volume is then as large, whatever either build makes of the images.
start_other_shale() {
	local work=$work/$1
	mkdir "$work"
	SHALE_ROOT=$work PATH=$2:$PATH start_shale_on_images
	pids[$1]=${pids[shale]} sockets[$1]=${sockets[shale]} volume_mib=$((span >> 20))
}

start_nbdkit() {
	truncate -s "$span" "$work/raw"
	launch nbdkit "$work/nbdkit.sock" nbdkit --foreground --unix "$work/nbdkit.sock" file "$work/raw"
	fill nbdkit 2
}

# start_qemu FORMAT [SETTING OPTION...]: serves the file of the format's name.
start_qemu() {
	local direct=on export=(--nbd-server "addr.type=unix,addr.path=$work/$1.sock" --export 'type=nbd,name=bench/v')
	! in_memory || direct=off
	[[ $protocol == nbd ]] || export=(--export "type=vhost-user-blk,addr.type=unix,addr.path=$work/$1.sock")
	export[-1]+=,id=disk,node-name=disk,writable=on
	launch "$1" "$work/$1.sock" qemu-storage-daemon "${@:3}" \
		--blockdev "driver=file,node-name=file,filename=$work/$1,cache.direct=$direct" \
		--blockdev "driver=$1,node-name=disk,file=file${2:+,$2}" "${export[@]}"
	fill "$1" 2
}

start_raw() {
	truncate -s "$span" "$work/raw"
	start_qemu raw
}

start_qcow2() {
	qemu-img create -q -f qcow2 "$work/qcow2" "$span"
	start_qemu qcow2
}

start_luks() {
	local secret=(--object 'secret,id=key,data=benchmark')
	qemu-img create -q "${secret[@]}" -f luks -o key-secret=key,cipher-alg=aes-256,cipher-mode=xts,iter-time=10 \
		"$work/luks" "$span"
	start_qemu luks key-secret=key "${secret[@]}"
}

# start_fio FILE: no server, and so no socket in the way.
start_fio() {
	fio_options=(--name=raw --filename="${1//:/\\:}" --size="$span" --direct=1 --ioengine=io_uring --norandommap --randrepeat=0)
	if [[ -b $1 && $(lsblk -dno ZONED "$1") == *host-* ]]; then
		fio_options+=(--zonemode=zbd)
	fi
	fio "${fio_options[@]}" --rw=write --bs=1M --iodepth=8 --loops=2 >/dev/null
}

set_workers() {
	configure_shale "$@"
	in_turn shale reload_shale
}

reload_shale() {
	local before
	before=$(grep -c reloaded "$work/shale.log") || true
	kill -HUP "${pids[shale]}"
	while (($(grep -c reloaded "$work/shale.log") == before)); do
		kill -0 "${pids[shale]}" || die "shaled died: $(<"$work/shale.log")"
		sleep 0.02
	done
}

# Brings the pool to where a long run of the workload would leave it. Random writes of three times the
# volume's size use up the free space, after which each must be paid for by destaging and cleaning.
settle_shale() {
	local server=${2:-shale}
	if [[ ${block_bytes[$1]} != 4096 ]]; then
		[[ ! ${aged[$server]:-} ]] || fill "$server" 2
		aged[$server]=''
	elif [[ ! ${aged[$server]:-} ]]; then
		load "$server" randwrite 0 $((3 * span / 4096)) >/dev/null
		aged[$server]=yes
	fi
}

# Bytes written by the client, destaged and cleaned.
background_work() {
	in_turn shale shale pool stats bench --json | jq -j '"\(.user_bytes_written) \(.destaged_bytes) \(.cleaned_bytes)"'
}

# Clock ticks of all threads, and nanoseconds of the pool's; and the background work, if $itemized is set. To ask for
# that lets Shale run outside its turn.
counters() {
	local thread
	thread=$(grep -slx shale:bench "/proc/${pids[$1]}"/task/*/comm || true)
	thread=${thread:-/proc/${pids[$1]}/comm}
	awk '{ printf "%.0f ", NR == 1 ? $14 + $15 : $1 }' "/proc/${pids[$1]}/stat" "${thread%comm}schedstat"
	if [[ $itemized ]]; then
		background_work
	else
		printf '0 0 0'
	fi
}

measure_server() {
	local before figures after
	before=$(counters "$1")
	figures=$(load "$1" "$2" "$seconds" ${count:+"$count"})
	after=$(counters "$1")
	awk -v hertz="$(getconf CLK_TCK)" '{
		for (i = 1; i <= 5; i++)
			spent[i] = $(i + 5) - $i
		printf "rate=%d p50=%d p99=%d p999=%d slowest=%d ", $11, $12, $13, $14, $16
		printf "cpu=%f owner=%f ", spent[1] / hertz * 1e6 / $15, spent[2] / 1e3 / $15
		printf "written=%f destaged=%f cleaned=%f\n", spent[3] / 2 ^ 20, spent[4] / 2 ^ 20, spent[5] / 2 ^ 20
	}' <<<"$before $after $figures"
}

measure_fio() {
	local options=(--rw="$1")
	[[ $1 != syncwrite ]] || options=(--rw=randwrite --sync=dsync)
	fio "${fio_options[@]}" "${options[@]}" --bs="${block_bytes[$1]}" --iodepth="${depths[$1]}" --time_based \
		--runtime="$(calculate "int($seconds * 1000)")ms" --lat_percentiles=1 --output-format=json --output="$work/fio.json"
	jq -r '.jobs[0] | (.usr_cpu + .sys_cpu) as $busy | [.read, .write] | max_by(.iops) | .iops as $rate | .lat_ns.percentile |
		"rate=\($rate) p50=\(.["50.000000"] / 1e3) p99=\(.["99.000000"] / 1e3) p999=\(.["99.900000"] / 1e3) cpu=\($busy * 1e4 / $rate)"' "$work/fio.json"
}

# measure SERVER WORKLOAD [NAME]: adds a line of KEY=VALUE to the figures of NAME, or of the server.
measure() {
	if [[ $1 == fio ]]; then
		measure_fio "$2"
	else
		measure_server "$1" "$2"
	fi >>"$work/${3:-$1}-$2.figures"
}
