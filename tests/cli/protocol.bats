#!/usr/bin/env bats
# The control socket, as a client other than ours might use it.

load cli

setup() {
	shale_setup
	start_daemon
}

send() {
	socat -t 20 - UNIX:run/shale/control.sock 2>/dev/null || true
}

# gives CODE REQUEST
gives() {
	local reply
	reply=$(printf '%s\n' "$2" | send)
	echo "${2:0:100} -> $reply"
	[[ $(jq -r .error.code <<<"$reply") == "$1" ]]
}

# The listening socket is listed too.
connections_are() {
	(($(grep -c "$SHALE_ROOT/run/shale/control.sock" /proc/net/unix) == $1 + 1))
}

request() {
	printf '{"version":1,"command":"%s","arguments":%s}' "$@"
}

@test "a request may end without a newline, and arrive in pieces" {
	[[ $(request pool.list '{}' | send) == '{"result":[]}' ]]
	[[ $({ printf '{"version":1,' && sleep 0.3 && printf '"command":"pool.list"}\r\n'; } | send) == '{"result":[]}' ]]
}

@test "malformed requests are refused by kind" {
	for text in '' hello null 7 '[]' '{"version":1' '{"version":1,"command":"pool.list"} x' $'"\xff"'; do
		gives EBADMSG "$text"
	done
	gives EPROTONOSUPPORT '{"command":"pool.list"}'
	gives EPROTONOSUPPORT '{"version":2,"command":"pool.list"}'
	gives EPROTONOSUPPORT '{"version":"1","command":"pool.list"}'
	gives EINVAL '{"version":1}'
	gives EINVAL '{"version":1,"command":"pool.list","extra":1}'
	gives ENOSYS "$(request pool.paint '{}')"
	gives EINVAL "$(request pool.list '[]')"
}

@test "arguments of the wrong name, type or range are refused, and change nothing" {
	small_pool tank
	for size in 0 -4096 1.5 '"1G"' null 99999999999999999999999; do
		gives EINVAL "$(request volume.create "{\"volume\":\"tank/new\",\"size\":$size}")"
	done
	gives EINVAL "$(request volume.create '{"volume":"tank/new"}')"
	gives EINVAL "$(request volume.create '{"volume":"tank/new","size":4096,"colour":"green"}')"
	for ranges in '[]' '{}' '[null]' '[[0,1]]' '[{"offset":-1,"length":1}]' '[{"offset":0,"length":1,"more":1}]'; do
		gives EINVAL "$(request volume.hint '{"volume":"tank/db","ranges":'"$ranges}")"
	done
	gives EINVAL "$(request volume.hint '{"ranges":[{"offset":0,"length":1}]}')"
	gives ENODEV "$(request volume.hint '{"device":"/dev/none","ranges":[{"offset":0,"length":1}]}')"
	gives EINVAL "$(request volume.create '{"volume":"tank/new","size":4096,"mode":"heap"}')"
	gives EINVAL "$(request volume.remove '{"volume":"tank/db\u0000x"}')"
	gives EINVAL "$(request volume.remove '{"volume":"tank"}')"
	gives EINVAL "$(request pool.stop '{"pool":"tank","force":"no"}')"
	gives EINVAL "$(request pool.create '{"pool":"new","devices":["relative.img"]}')"
	gives EINVAL "$(request pool.create '{"pool":"new","devices":[]}')"
	gives EINVAL "$(request pool.create "$(jq -cn '{pool: "new", devices: [range(65) | "/\(.)"]}')")"
	holds 'map(.name) == ["tank/db"]' volume list
	has_pattern tank/db
}

@test "size and nesting have limits" {
	gives ENOENT "$(printf '%-524288s' "$(request pool.status '{"pool":"x"}')")"
	[[ $(printf '%-524289s' "$(request pool.status '{"pool":"x"}')" | send) == *EMSGSIZE* ]]
	gives EBADMSG "$(request pool.list '{"a":[[[[[[[[[]]]]]]]]]}')"
	shale pool list
}

@test "connections have a limit, and idle ones hold up neither others nor the exit" {
	for ((count = 0; count < 63; count++)); do
		request pool.events '{"follow":true}' | socat -t 300 - UNIX:run/shale/control.sock >>idle 3>&- &
	done
	eventually connections_are 63
	shale pool list
	socat -u UNIX:run/shale/control.sock - >>idle 3>&- &
	eventually connections_are 64
	refused 1 "its limit" shale pool list
	stop_daemon
	eventually awk '/ESHUTDOWN/ { count++ } END { exit count != 64 }' idle
}

@test "another user is refused, even if the socket's mode lets them in" {
	need_root
	cp "$SHALE_BUILD/shale" .
	chmod 755 .
	nobody=(setpriv --reuid=65534 --regid=65534 --clear-groups)
	[[ $(stat -c %a run/shale/control.sock) == 600 ]]
	refused 1 "only root and the daemon's own user" "${nobody[@]}" ./shale pool list
	chmod 666 run/shale/control.sock
	refused 1 "hung up" "${nobody[@]}" ./shale pool list
	grep -q 'refused user 65534' "$DAEMON_LOG"
}
