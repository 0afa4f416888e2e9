#!/usr/bin/env bats
# The tool by itself: help, suggestions, bad arguments, images.

load cli

# A noun that is a whole command has no verb.
every_command() {
	shale --help | awk '/^  [a-z]/ { print $1, $2 ~ /^[a-z]/ ? $2 : "" }'
}

@test "every command has help, and it and its options are in the manual" {
	count=0
	while read -r noun verb; do
		page=$SHALE_SOURCE/man/shale-$noun.8
		shale "$noun" ${verb:+"$verb"} --help >help
		grep -q "^Usage: shale $noun${verb:+ $verb}" help
		[[ ! $(awk 'length > 80' help) ]]
		grep -q "^\.It Xr shale-$noun 8" "$SHALE_SOURCE/man/shale.8"
		sed -n "/^\.S[sh] ${verb:-DESCRIPTION}\b/,/^\.S[sh] /p" "$page" >section
		[[ -s section ]]
		while read -r option; do
			echo "$noun $verb: $option"
			grep -qE "^\.It Fl (. , )?$option( |$)" section "$SHALE_SOURCE/man/shale.8"
		done < <(sed -nE 's/^ {2,6}(-., )?-(-[a-z-]+).*/\2/p' help)
		count=$((count + 1))
	done < <(every_command)
	((count >= 42))
}

@test "every page has examples and is installed, and every setting and call is in its page" {
	cd "$SHALE_SOURCE"
	for page in man/*.[1-8]; do
		grep -q '^\.Sh EXAMPLES' "$page"
		grep -qF "$page" man/local.mk
	done
	for key in $(shale config check | awk '$2 == "=" { print $1 }'); do
		grep -q "^\.It Cm $key " man/shale.conf.5
	done
	for call in $(grep -o 'shale_[a-z_]*' src/client/libshale.sym | xargs); do
		grep -q "^\.Fn $call \"" man/libshale.3
	done
}

@test "help and version go to standard output, and no command at all is wrong usage" {
	says "volume attach" shale help
	says "pool salvage" shale pool --help
	says "--cache-copies" shale help pool create
	says "shale 0." shale --version
	says "shaled 0." shaled --version
	refused 2 "Usage:" shale
	refused 2 "volume create" shale volume
	refused 2 "Usage:" shaled --fork
}

@test "a mistyped word gets a suggestion" {
	refused 2 "did you mean 'volume'" shale volumes list
	refused 2 "did you mean 'pool status'" shale status
	refused 2 "did you mean 'status'" shale pool stauts
	refused 2 "did you mean 'remove'" shale volume destroy tank/db
	refused 2 "did you mean 'resize'" shale volume extend tank/db
	refused 2 "did you mean 'device replace'" shale pool replace tank a b
	refused 2 "did you mean 'volume create'" shale create volume tank/db
	refused 2 "did you mean 'metrics'" shale metric
	refused 2 "did you mean '--parity'" shale pool create tank a --partiy 3+1
	refused 2 "did you mean 'vhost-user'" shale volume attach tank/db --via vhost_user
	refused 2 "did you mean 'size'" shale volume list -o name,szie
}

@test "missing, extra and malformed arguments are wrong usage" {
	refused 2 "POOL is missing" shale pool stop
	refused 2 "DEV is missing" shale pool create tank --cache a
	refused 2 "POOL is empty" shale pool destroy ''
	refused 2 "one argument too many" shale pool stop tank other
	refused 2 "POOL/VOL" shale volume show db
	refused 2 "--size SIZE is missing" shale volume create tank/db
	refused 2 "--size needs a value" shale volume create tank/db --size
	refused 2 "--cache needs a value" shale pool create tank a --cache --force
	refused 2 "given twice" shale volume create tank/db --size 1G --size 2G
	refused 2 "takes no value" shale pool create tank a --force=no
	refused 2 "unknown option '-x'" shale pool list -x
	for size in 0 -1 1,5G 10X 1e9 99999999999E; do
		refused 2 "--size" shale volume create tank/db --size "$size"
	done
	for parity in 3 3+ +1 0+0 0+1 3+5 20+1 3-1 3+1+1 18446744073709551617+1; do
		refused 2 "parity" shale pool create tank a --parity "$parity"
	done
	refused 2 "--spare" shale pool create tank a --spare 0
	refused 2 "--spare" shale pool create tank a --spare 100%
	refused 2 "not a time" shale daemon wait --timeout soon
}

@test "control characters in an argument do not reach the terminal" {
	refused 2 '\x1b[2J\x0a' shale $'\e[2J\n'
}

@test "without a daemon, the error says how to start one" {
	refused 1 "shaled is not running" shale pool list
	refused 1 "shaled is not running" shale daemon wait --timeout 50ms
	SHALE_ROOT=$SHALE_ROOT/$(printf '%0100d' 0) refused 1 "SHALE_ROOT is too long" shale pool list
}

@test "output that cannot be written is a failure" {
	refused 1 "cannot write" bash -c 'shale config check >/dev/full'
}

@test "image create makes every kind, and never replaces a file" {
	for kind in cache qlc zns smr; do
		holds '.size == 100663296' image create "$kind" --kind "$kind" --size 0.09375GiB
		[[ -s $kind ]]
	done
	echo precious >file
	refused 1 "exists" shale image create file --kind zns --size 64M
	[[ $(<file) == precious ]]
	refused 1 "zone capacity" shale image create new --kind zns --size 64M --zone-size 1M --zone-capacity 2M
	refused 1 "sector size" shale image create new --kind zns --size 64M --sector-size 4194816K
	refused 2 "not one of" shale image create new --kind tape --size 64M
	[[ ! -e new ]]
}
