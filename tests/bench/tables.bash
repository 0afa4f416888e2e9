# For tests/bench/run: the figures, as Markdown tables and as a plot.
# shellcheck shell=bash disable=SC2154 # The settings are run's.

# Shale's rate to another server's, on tmpfs.
declare -A targets=(
	[release-randwrite]=1.5 [release-randread]=1.25 [release-syncwrite]=1.0 [release-write]=1.15 [release-read]=1.0
	[raw-randwrite]=2.0 [raw-randread]=2.0 [raw-write]=1.0 [raw-read]=1.0
)

# summarize NAME WORKLOAD KEY EXPRESSION: the expression may use the rounds' `median`, `mean` and `sum`.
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
		mean = sum / NR
		print '"$4"'
	}' "$work/$1-$2.figures"
}

median() {
	summarize "$@" median
}

# rate NAME WORKLOAD. Short turns need the mean, since a median would leave out those with a checkpoint.
rate() {
	summarize "$@" rate "$average"
}

tenths() {
	summarize "$@" "sprintf(\"%.1f\", $average)"
}

commas() {
	local number=$1
	while [[ $number =~ ^([0-9]+)([0-9]{3}.*) ]]; do
		number=${BASH_REMATCH[1]},${BASH_REMATCH[2]}
	done
	echo "$number"
}

# whole NAME WORKLOAD KEY [SUMMARY]
whole() {
	commas "$(summarize "${@:1:3}" "sprintf(\"%.0f\", ${4:-median})")"
}

# paired A B WORKLOAD: the ratio of their mean rates, with two standard errors of it, from their turns round by round.
paired() {
	paste -d ' ' <(cut -d ' ' -f 1 "$work/$1-$3.figures") <(cut -d ' ' -f 1 "$work/$2-$3.figures") | awk -F '[ =]' '
		{ a += as[NR] = $2; b += bs[NR] = $4 }
		END {
			for (round = 1; round <= NR; round++)
				squares += (as[round] - a / b * bs[round]) ^ 2
			printf "%.2f", a / b
			if (NR > 1)
				printf " ± %.2f", 2 * sqrt(squares * NR / (NR - 1)) / b
		}'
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
	printf '\n%s CPUs (%s), Linux %s, %s, a volume of %d MiB, %ss of %d turns of %s s, busy-poll = %s.%s\n' "$(nproc)" \
		"$(sed -n 's/^model name\s*: //p; T; q' /proc/cpuinfo)" "$(uname -r | cut -d . -f 1,2)" \
		"${medium:-$(df --output=fstype "$work" | tail -n 1)}" $((span >> 20)) "$average" "$rounds" "$seconds" "$polling" "$busy"
}

table_release() {
	local workload
	columns Workload 'Shale to the release' Target 'Its twin to Shale'
	for workload in "${workloads[@]}"; do
		row "\`$workload\`" "**$(paired shale release "$workload")**" "${targets[release-$workload]}" "$(paired twin shale "$workload")"
	done
}

# table_servers SERVER...
table_servers() {
	local workload server relative
	columns Workload Server 'Requests a second' 'Shale to this' 'p50, µs' 'p99, µs' 'p99.9, µs' 'CPU a request, µs'
	for workload in "${workloads[@]}"; do
		for server; do
			relative=$(ratio "$(rate shale "$workload")" "$(rate "$server" "$workload")")
			[[ $server == release || ! ${targets[$server-$workload]:-} ]] ||
				relative="**$relative** (target ${targets[$server-$workload]})"
			[[ $server != shale ]] || relative=''
			row "\`$workload\`" "$server" "$(whole "$server" "$workload" rate "$average")" "$relative" "$(whole "$server" "$workload" p50)" \
				"$(whole "$server" "$workload" p99)" "$(whole "$server" "$workload" p999)" "$(tenths "$server" "$workload" cpu)"
		done
	done
}

table_background() {
	local workload bytes cells index
	columns "Shale's background work" 'Written, MiB' 'Destaged, MiB' 'Cleaned, MiB'
	for workload in "${workloads[@]}"; do
		read -ra bytes <"$work/$workload.background"
		cells=()
		for index in 0 1 2; do
			cells+=("$(commas $((bytes[index + 3] - bytes[index] >> 20)))")
		done
		[[ $workload != *write ]] || row "\`$workload\`" "${cells[@]}"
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

# bound ALONE SHARED WORKLOAD: three cells.
bound() {
	printf '%s | %s | %s' "$(summarize "$1" "$3" cpu 'sprintf("%.2f", mean)')" "$(summarize "$2" "$3" owner 'sprintf("%.2f", mean)')" \
		"$(ratio "$(summarize "$1" "$3" cpu mean)" "$(summarize "$2" "$3" owner mean)")"
}

table_workers() {
	local workload
	columns Workload 'Requests a second, 1 thread' "With $threads, to that" "With $threads always, to that"
	for workload in "${workloads[@]}"; do
		row "\`$workload\`" "$(whole alone "$workload" rate mean)" "$(paired governed alone "$workload")" "$(paired shared alone "$workload")"
	done
	columns Workload 'CPU a request, 1 thread, µs' "Left on the pool's thread" Bound 'At 4 times the depth: 1 thread' Left Bound
	for workload in "${workloads[@]}"; do
		row "\`$workload\`" "$(bound alone shared "$workload")" "$(bound alone-deep shared-deep "$workload")"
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
	printf '\nCleaning multiplies p99.9 by **%s** (target: 3 at most). The target for the slowest second is 0.5 at least.\n' \
		"$(ratio "$(median cleaning randwrite p999)" "$(median quiet randwrite p999)")"
}

draw_plot() {
	local workload
	for workload in "${workloads[@]}"; do
		echo "$workload ${targets[release-$workload]} $(rate shale "$workload") $(rate nbdkit "$workload")" \
			"$(rate qcow2 "$workload") $(rate release "$workload")"
	done | awk -f "$here/plot.awk"
}

# update_readme LABEL SERVER: replaces or adds the row of that label, if -u was given and every workload has run.
update_readme() {
	local workload cells=()
	[[ $updating ]] || return 0
	for workload in randwrite randread syncwrite write read; do
		[[ -e $work/shale-$workload.figures ]] || return 0
		cells+=("$(ratio "$(rate shale "$workload")" "$(rate "$2" "$workload")")")
	done
	sed -i -e "/^| $1 |/d" -e "/^| Shale's rate, to |/,/^\$/s#^\$#$(row "$1" "${cells[@]}")\\n#" "$top/README.md"
}

# update_document PART TEXT: replaces what lies between the part's two comments in docs/performance.md.
update_document() {
	local document=$top/docs/performance.md before
	before=$(<"$document")
	[[ $before == *"<!-- $1 -->"*"<!-- end of $1 -->"* ]] || return 0
	printf '%s\n' "${before%%"<!-- $1 -->"*}<!-- $1 -->$2" '' "<!-- end of $1 -->${before#*"<!-- end of $1 -->"}" >"$document"
}
