#!/usr/bin/env bats
# shale.conf: how it is read, and reloaded.

load cli

CLEAN='[daemon]
memory = 1536M
device-wait = 90s
workers = 3
use-workers = always
busy-poll = off
zone-append = auto
heartbeat = off
log-level = debug

[volume tank/Db]
attach = vhost-user'

# reads_as_clean COMMAND...: of the clean file as the command rewrites it.
reads_as_clean() {
	"$@" <<<"$CLEAN" >variant
	[[ $(shale config check variant) == "$CLEAN" ]]
}

# mistake WORDS LINE...
mistake() {
	printf '%s\n' "${@:2}" >bad
	refused 1 "$1" shale config check bad
}

@test "with no file, an empty one or the sample, the defaults apply" {
	defaults='.daemon.workers >= 1 and del(.daemon.workers) == {daemon: {memory: 1073741824, device_wait_ms: 30000, use_workers: "auto", busy_poll: "auto", zone_append: "off", heartbeat: "auto", log_level: "info", hook: null}, volumes: []}'
	holds "$defaults" config check
	holds "$defaults" config check /dev/null
	holds "$defaults" config check "$SHALE_SOURCE/contrib/shale.conf"
	refused 1 "cannot read absent" shale config check absent
}

@test "the number of workers follows the processors that may be used, unless it is set" {
	local first
	first=$(awk '/^Cpus_allowed_list/ { print $2 + 0 }' /proc/self/status)
	shale config check | grep -qx 'workers = auto'
	holds ".daemon.workers < $(nproc) or .daemon.workers == 1" config check
	[[ $(taskset -c "$first" shale config check --json | jq .daemon.workers) == 1 ]]
	set_config '[daemon]' 'workers = 5'
	[[ $(taskset -c "$first" shale config check --json | jq .daemon.workers) == 5 ]]
}

@test "marks, encodings and line ends do not matter" {
	reads_as_clean cat
	reads_as_clean sed '1s/^/\xef\xbb\xbf/'
	reads_as_clean sed 's/$/\r/'
	reads_as_clean tr '\n' '\r'
	reads_as_clean head -c -1
	reads_as_clean sed '1s/^/# caf\xe9\n/'
	for charset in UTF-16 UTF-16LE UTF-16BE UTF-32; do
		reads_as_clean iconv -t $charset
	done
	reads_as_clean sh -c "sed '1s/^/\xef\xbb\xbf/; s/$/\r/' | iconv -f UTF-8 -t UTF-16BE"
}

@test "spacing, letter case, quotes and comments do not matter" {
	reads_as_clean sed 's/^/ \t/; s/$/\t /'
	reads_as_clean sed 's/ = /=/; s/\[/[ /; s/\]/ ]/'
	reads_as_clean sed 's/ /\xc2\xa0/g'
	reads_as_clean sed 's/.*/\U&/; s|TANK/DB|tank/Db|'
	reads_as_clean sed 's/-/_/'
	reads_as_clean sed 's/= \(.*\)/= "\1"/; s|tank/Db|"&"|'
	reads_as_clean sed "s/\$/ # $(printf '%0500d' 0)/"
	reads_as_clean sed 's/1536M/1.5 GiB ; plenty/; s/90s/1.5min/'
}

@test "the longest names are not cut short" {
	name=$(printf 'p%062d/v%062d' 0 0)
	set_config "[volume $name]" 'attach = nbd'
	holds ".volumes == [{name: \"$name\", attach: \"nbd\"}]" config check
}

@test "a mistake is named with its line" {
	mistake "line 3: unknown key 'memroy' (did you mean 'memory'?)" '[daemon]' '' 'memroy = 1G'
	mistake "line 1: unknown section 'deamon' (did you mean 'daemon'?)" '[deamon]'
	mistake "line 1: 'memory' belongs under [daemon]" 'memory = 1G'
	mistake "line 2: 'attach' belongs under [volume" '[daemon]' 'attach = nbd'
	mistake "line 2: '1,5G' is not a size" '[daemon]' 'memory = 1,5G'
	mistake "line 2: memory = 512 is under" '[daemon]' 'memory = 512'
	mistake "line 2: 'memory' has no value" '[daemon]' 'memory ='
	mistake "line 3: 'memory' is set twice" '[daemon]' 'memory = 1G' 'Memory = 2G'
	mistake "line 2: expected KEY = VALUE" '[daemon]' 'memory 1G' 'wrong = too'
	mistake "line 2: '0' is not a whole number" '[daemon]' 'workers = 0'
	mistake "line 2: use-workers is auto or always" '[daemon]' 'use-workers = off'
	mistake "line 2: busy-poll is auto or off" '[daemon]' 'busy-poll = 50'
	mistake "line 2: zone-append is auto or off" '[daemon]' 'zone_append = yes'
	mistake "line 2: heartbeat is auto, on or off" '[daemon]' 'heartbeat = 2s'
	mistake "line 2: the hook" '[daemon]' 'hook = tell-me'
	mistake "line 2: the line is longer" '[daemon]' "hook = /$(printf '%0200d' 0)"
	mistake "line 1: a heading" '[daemon'
	mistake "line 1: name the volume with its pool" '[volume db]'
	mistake "line 2:" '[volume tank/db]' 'attach = iscsi'
	mistake "line 4: tank/db is already attached on line 2" '[volume tank/db]' 'attach = nbd' '[volume tank/db]' 'attach = ublk'
	printf '[daemon]\r\n\r\nmemory = lots\r\n' | iconv -t UTF-16 >bad
	refused 1 "line 3" shale config check bad
	printf '[daemon]\0\0\0' >bad
	refused 1 "not a text file" shale config check bad
	printf '\xff\xfe[' >bad
	refused 1 "UTF-16" shale config check bad
}

@test "a setting that cannot be followed draws a warning" {
	set_config '[daemon]' 'memory = 8M'
	says "below 16M" shale config check
}

@test "the daemon does not start on a file with a mistake" {
	set_config '[daemon]' 'device-wiat = 1s'
	refused 1 "line 2: unknown key 'device-wiat' (did you mean 'device-wait'?)" shaled
}

@test "SIGHUP applies a good file, and a bad one leaves the old settings" {
	start_daemon
	small_pool tank
	set_config '[volume tank/db]' 'attach = vhost-user'
	kill -HUP "$DAEMON_PID"
	eventually holds '.via == "vhost-user"' volume show tank/db
	shale volume detach tank/db
	set_config '[daemon]' 'memory = lots'
	kill -HUP "$DAEMON_PID"
	eventually grep -q 'line 2.*keeping the old settings' "$DAEMON_LOG"
	shale pool stop tank
	shale pool start tank
	holds '.via == "vhost-user"' volume show tank/db
}
