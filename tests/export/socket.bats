#!/usr/bin/env bats
# The NBD socket under clients that misbehave. tests/unit/nbd.c has the protocol's details.

load export

GO='\0\0\0\3IHAVEOPT\0\0\0\7\0\0\0\14\0\0\0\6tank/v\0\0'
REQUEST='\x25\x60\x95\x13'
ZERO='\0\0\0\0\0\0\0\0'

setup() {
	start_pool
	make_volume 64M
	qemu-io -f raw -c 'write -P 7 0 1M' "$URI"
}

# Sends bytes without ending its side, fails unless the server hangs up, and prints the answer in hex.
say() {
	printf '%b' "$1" >said
	timeout 20 socat -t 0.1 OPEN:said,ignoreeof!!CREATE:heard "UNIX:$SOCKET" || (($? != 124)) || return
	od -An -v -tx1 heard | tr -d ' \n'
}

unharmed() {
	timeout 60 qemu-io -f raw -c 'read -P 7 0 1M' -c 'write 2M 32M' "$URI"
}

# Asks for 64 reads of this many bytes, given as four escapes, and takes no reply.
stall() {
	local count file=reads${#BACKGROUND[@]}
	{
		printf '%b' "$GO"
		for ((count = 0; count < 64; count++)); do
			printf '%b' "$REQUEST\0\0\0\0$ZERO$ZERO$1"
		done
	} >"$file"
	in_background socat -u "OPEN:$file,ignoreeof" "UNIX:$SOCKET"
}

@test "a client that breaks the protocol is cut off, and changes nothing" {
	say 'GET / HTTP/1.1\r\n\r\n'
	say '\0\0\0\3IHAVENOT\0\0\0\7\0\0\0\0'
	run -0 say '\0\0\0\3IHAVEOPT\0\0\0\7\377\377\377\377'
	[[ $output == *0000000780000009* ]]
	say "${GO}XXXX\0\0\0\1$ZERO$ZERO\0\0\0\4data"
	say "$GO$REQUEST\0\0\0\1$ZERO$ZERO\177\0\0\0data"
	printf '%b' "$GO$REQUEST\0\0\0\1$ZERO$ZERO\0\0\20\0half" | socat -u - "UNIX:$SOCKET"
	unharmed
}

@test "a bad command gets its error, and the next is served" {
	run -0 say "$GO$REQUEST\0\0\0\6cookie-1\1\0\0\0\0\0\0\0\0\0\2\0$REQUEST\0\0\0\0cookie-2$ZERO\0\0\2\0$REQUEST\0\0\0\2$ZERO$ZERO\0\0\0\0"
	[[ $output == *674466980000001c636f6f6b69652d316744669800000000636f6f6b69652d3207070707* ]]
}

@test "a stalled client holds up nobody, and is left alone" {
	stall '\2\0\0\0'
	eventually clients_are 1
	unharmed
	eventually clients_are 1
}

@test "stalled clients that hold all the memory are cut off" {
	stall '\2\0\0\0'
	stall '\2\0\0\0'
	eventually clients_are 2
	unharmed
	grep -q 'cut off an NBD client' "$DAEMON_LOG"
}

@test "the daemon stops cleanly under a stalled client and a busy one" {
	stall '\0\20\0\0'
	in_background nbd-load "$SOCKET" tank/v randwrite 4096 32 67108864 600
	eventually clients_are 2
	stop_daemon
	[[ ! -e $SOCKET ]]
}

# bats test_tags=plain-only
@test "the client after the 256th is refused at once" {
	local count
	for ((count = 0; count < 256; count++)); do
		in_background socat -u "UNIX:$SOCKET" "CREATE:greeting$count"
	done
	for ((count = 0; count < 256; count++)); do
		eventually test -s "greeting$count"
	done
	run -0 say ''
	[[ $output == '' ]]
	kill "$LAST_PID"
	eventually unharmed
}

@test "another user is refused even if the socket is opened up" {
	need_root
	chmod a+rx "$SHALE_ROOT" "$SHALE_ROOT/run" "${SOCKET%/*}"
	chmod a+rw "$SOCKET"
	run ! setpriv --reuid=65534 --regid=65534 --clear-groups nbdinfo --size "$URI"
	grep -q 'refused user 65534' "$DAEMON_LOG"
}

@test "a volume with a client is neither removed nor attached, and its pool does not stop" {
	hold_connection
	run -1 shale volume remove tank/v --yes
	[[ $output == *'NBD client'* ]]
	run -1 shale pool stop tank
	run -1 shale volume attach tank/v --via vhost-user
	[[ $output == *'one writer'* ]]
	unharmed
	kill "$LAST_PID"
	shale volume remove tank/v --yes
}
