# For tests/bench/run: the figures, as Markdown tables and as a plot.
# shellcheck shell=bash disable=SC2154 # The settings are run's.

# To nbdkit's rate, on tmpfs.
declare -A targets=([randwrite]=2.0 [randread]=2.0 [syncwrite]=0.75 [write]=0.6 [read]=0.9)

# summarize NAME WORKLOAD KEY EXPRESSION: the expression may use the rounds' `median` and `sum`.
summarize() {
	awk -v key="$3" -F '[ =]' '{
		for (field = 1; $field != key && field < NF; field += 2) {}
		sum += new = $(field + 1)
		for (at = NR; at > 1 && sorted[at - 1] > new; at--)
			sorted[at] = sorted[at - 1]
		sorted[at] = new
	}
	END {
		median = (sorted[int((NR + 1) / 2)] + sorted[int(NR / 2) + 1]) / 2
		print '"$4"'
	}' "$work/$1-$2.figures"
}

median() {
	summarize "$@" median
}

tenths() {
	summarize "$@" 'sprintf("%.1f", median)'
}

# whole NAME WORKLOAD KEY [sum]: with commas between thousands.
whole() {
	local number
	number=$(summarize "${@:1:3}" "sprintf(\"%.0f\", ${4:-median})")
	while [[ $number =~ ^([0-9]+)([0-9]{3}.*) ]]; do
		number=${BASH_REMATCH[1]},${BASH_REMATCH[2]}
	done
	echo "$number"
}

# ratio A B: a dash where there is nothing to divide by.
ratio() {
	awk -v a="$1" -v b="$2" 'BEGIN { if (b > 0) printf "%.2f", a / b; else printf "-" }'
}

row() {
	printf '| %s ' "$@"
	echo '|'
}

columns() {
	echo
	row "$@"
	printf '|---%.0s' "$@"
	echo '|'
}

conditions() {
	printf '\n%s CPUs (%s), Linux %s, %s, a volume of %d MiB, medians of %d turns of %s s, busy-poll = %s.%s\n' "$(nproc)" \
		"$(sed -n 's/^model name\s*: //p; T; q' /proc/cpuinfo)" "$(uname -r | cut -d . -f 1,2)" \
		"${medium:-$(df --output=fstype "$work" | tail -n 1)}" $((span >> 20)) "$rounds" "$seconds" "$polling" "$busy"
}

# table_servers SERVER...
table_servers() {
	local workload server relative
	columns Workload Server 'Requests a second' 'Shale to this' 'p50, µs' 'p99, µs' 'p99.9, µs' 'CPU a request, µs'
	for workload in "${workloads[@]}"; do
		for server; do
			relative=$(ratio "$(median shale "$workload" rate)" "$(median "$server" "$workload" rate)")
			[[ $server != nbdkit ]] || relative="**$relative** (target ${targets[$workload]})"
			[[ $server != shale ]] || relative=''
			row "\`$workload\`" "$server" "$(whole "$server" "$workload" rate)" "$relative" "$(whole "$server" "$workload" p50)" \
				"$(whole "$server" "$workload" p99)" "$(whole "$server" "$workload" p999)" "$(tenths "$server" "$workload" cpu)"
		done
	done
	columns "Shale's background work" 'Written, MiB' 'Destaged, MiB' 'Cleaned, MiB'
	for workload in "${workloads[@]}"; do
		[[ $workload != *write ]] || row "\`$workload\`" "$(whole shale "$workload" written sum)" \
			"$(whole shale "$workload" destaged sum)" "$(whole shale "$workload" cleaned sum)"
	done
}

table_encryption() {
	local workload rate
	columns Workload 'Requests a second, encrypted' Plain LUKS 'Encrypted to plain' 'Encrypted to LUKS' \
		'CPU a request, encrypted, µs' Plain LUKS
	for workload in "${workloads[@]}"; do
		rate=$(median encrypted "$workload" rate)
		row "\`$workload\`" "$(whole encrypted "$workload" rate)" "$(whole shale "$workload" rate)" "$(whole luks "$workload" rate)" \
			"$(ratio "$rate" "$(median shale "$workload" rate)")" "$(ratio "$rate" "$(median luks "$workload" rate)")" \
			"$(tenths encrypted "$workload" cpu)" "$(tenths shale "$workload" cpu)" "$(tenths luks "$workload" cpu)"
	done
}

# table_memory SERVER...
table_memory() {
	local server
	columns Server 'Peak resident memory, MiB'
	for server; do
		row "$server" "$(awk '/^VmHWM/ { printf "%.0f", $2 / 1024 }' "/proc/${pids[$server]}/status")"
	done
}

table_workers() {
	local workload many=threads$threads owner
	columns Workload 'Requests a second, 1 thread' "With $threads" 'CPU a request, 1 thread, µs' "With $threads" \
		"On the owner, µs" "Owner's share" 'Most speed-up'
	for workload in "${workloads[@]}"; do
		owner=$(median "$many" "$workload" owner)
		row "\`$workload\`" "$(whole threads1 "$workload" rate)" "$(whole "$many" "$workload" rate)" \
			"$(tenths threads1 "$workload" cpu)" "$(tenths "$many" "$workload" cpu)" "$(tenths "$many" "$workload" owner)" \
			"$(ratio "$owner" "$(median "$many" "$workload" cpu)")" "$(ratio "$(median threads1 "$workload" cpu)" "$owner")"
	done
}

table_tail() {
	local name
	echo "The peak is $(whole shale randwrite rate) requests a second. Both runs are at half of that."
	columns Run 'Written, MiB' 'Cleaned, MiB' 'p50, µs' 'p99, µs' 'p99.9, µs' 'Slowest second, to the mean'
	for name in quiet cleaning; do
		row "$name" "$(whole "$name" randwrite written)" "$(whole "$name" randwrite cleaned)" "$(whole "$name" randwrite p50)" \
			"$(whole "$name" randwrite p99)" "$(whole "$name" randwrite p999)" \
			"$(ratio "$(median "$name" randwrite slowest)" "$(median "$name" randwrite rate)")"
	done
	printf '\nCleaning multiplies p99.9 by **%s** (target: 5 at most). The target for the slowest second is 0.5 at least.\n' \
		"$(ratio "$(median cleaning randwrite p999)" "$(median quiet randwrite p999)")"
}

draw_plot() {
	local workload
	for workload in "${workloads[@]}"; do
		echo "$workload ${targets[$workload]} $(median shale "$workload" rate) $(median nbdkit "$workload" rate) $(median qcow2 "$workload" rate)"
	done | awk -f "$here/plot.awk"
}

# update_document PART TEXT: replaces what lies between the part's two comments in docs/performance.md.
update_document() {
	local document=$top/docs/performance.md before
	before=$(<"$document")
	[[ $before == *"<!-- $1 -->"*"<!-- end of $1 -->"* ]] || return 0
	printf '%s\n' "${before%%"<!-- $1 -->"*}<!-- $1 -->$2" '' "<!-- end of $1 -->${before#*"<!-- end of $1 -->"}" >"$document"
}
