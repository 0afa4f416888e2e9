# What the benchmarks that print figures beside targets share. Each lists its `parts`, has a function
# measure_PART for each, and calls measure_parts with its arguments.
# shellcheck shell=bash disable=SC2034,SC2154

top=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
divisor=1 seconds=5 folder=/dev/shm daemon=''
MIB=$((1 << 20))
export PATH=${SHALE_BUILD:=$top/build/bench}:$SHALE_BUILD/tests/tools:$PATH

usage() {
	sed -n 's/^#   /usage: /p' "$0" >&2
	exit 2
}

# figure LABEL EXPRESSION TARGET
figure() {
	printf '%-68s %10.2f   %s\n' "$1" "$(awk "BEGIN { print $2 }")" "$3"
}

median() {
	printf '%s\n' "$@" | sort -g | sed -n "$(($# / 2 + 1))p"
}

end_daemon() {
	[[ $daemon ]] || return 0
	kill "-$1" "$daemon" || true
	wait "$daemon" 2>/dev/null || true
	daemon=''
}

# A benchmark that starts more than the daemon has its own.
end_all() {
	end_daemon KILL
}

start_afresh() {
	end_all
	cd /
	rm -rf "$SHALE_ROOT"
	mkdir "$SHALE_ROOT"
	cd "$SHALE_ROOT" || exit
}

# restart MEMORY
restart() {
	end_daemon TERM
	printf '[daemon]\nmemory = %s\n' "$1" | install -D -m 644 /dev/stdin "$SHALE_ROOT/etc/shale/shale.conf"
	shaled 2>>"$SHALE_ROOT/log" &
	daemon=$!
	shale daemon wait --timeout 10m >/dev/null
}

# make_pool KIND COUNT SIZE PARITY [OPTION]... (of the images)
make_pool() {
	local index caches=()
	restart 1G
	for ((index = 0; index < $2; index++)); do
		shale image create "data$index" --kind "$1" --size "$3" "${@:5}"
	done
	for ((index = 0; index <= ${4#*+}; index++)); do
		shale image create "cache$index" --kind cache --size "${cache_size:-256M}"
		caches+=(--cache "cache$index")
	done
	started=$EPOCHREALTIME
	shale pool create p data* "${caches[@]}" --parity "$4"
} >/dev/null

# make_volume MIB [OPTION]...
make_volume() {
	span=$(($1 * MIB))
	shale volume create p/v --size "$span" "${@:2}" >/dev/null
}

# load PATTERN SECONDS [COUNT]: prints the rate, on p/v or else the volume that `volume` names.
load() {
	local shape=(4096 32)
	[[ $1 == write || $1 == objectwrite* ]] && shape=("$MIB" 8)
	nbd-load "$SHALE_ROOT/run/shale/nbd.sock" "${volume:-p/v}" "$1" "${shape[@]}" "$span" "${@:2}" | cut -d ' ' -f 1
}

# put PATTERN [COUNT]: writes, and empties the journal.
put() {
	load "$1" 0 "${@:2}"
	shale pool drain p --wait
} >/dev/null

of_volume() {
	shale volume show p/v --json | jq ".$1"
}

of_pool() {
	shale pool stats p --json | jq "$1"
}

# written PATH_ENDING: by the devices whose paths end so; by all, if it is empty.
written() {
	shale pool stats p --json | jq --arg name "$1" '[.devices[] | select(.path // "" | endswith($name)) | .bytes_written] | add'
}

# resident_mib VmRSS|VmHWM
resident_mib() {
	awk -v key="$1:" '$1 == key { print $2 / 1024 }' "/proc/$daemon/status"
}

measure_parts() {
	local flag part
	while getopts x:s:d: flag; do
		case $flag in
		x) divisor=$OPTARG ;;
		s) seconds=$OPTARG ;;
		d) folder=$OPTARG ;;
		*) usage ;;
		esac
	done
	shift $((OPTIND - 1))
	[[ $divisor =~ ^[1-9][0-9]*$ && $seconds =~ ^[0-9]*\.?[0-9]+$ ]] || usage
	(($#)) || set -- "${parts[@]}"
	for part; do
		declare -F "measure_$part" >/dev/null || usage
	done

	work=$(mktemp -d "$(realpath "$folder")/shale-bench.XXXXXX")
	trap 'end_all; rm -rf "$work"' EXIT
	export SHALE_ROOT=$work/root
	for part; do
		start_afresh
		"measure_$part"
	done
}
