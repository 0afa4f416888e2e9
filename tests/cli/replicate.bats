#!/usr/bin/env bats
# volume replicate. The other host is a shell that is handed its words as sshd would hand them.

load backup

setup() {
	shale_setup
	two_pools
	two_days
	cat >rsh <<-'END'
		#!/bin/sh
		echo "$*" >>rsh.log
		shift
		[ -e link-down ] && printf 'ssh: connect to host \377: No route to host\n' >&2 && exit 255
		[ -e link-weak ] && head -c 2500k | sh -c "$*" && exit
		[ -e link-weak ] || exec sh -c "$*"
		exit 255
	END
	chmod +x rsh
}

replicate() {
	shale volume replicate tank/db far:vault/db --rsh ./rsh "$@"
}

# held POOL SNAPSHOT...: just these have holds.
held() {
	[[ $(shale volume list "$1/db" --json | jq -r 'map(select(.holds | length > 0).volume[3:]) | join(" ")') == "${*:2}" ]]
}

@test "a replication sends what is missing, and holds only the next base" {
	replicate --json | jq -e '.sent | map(.name) == ["tank/db@monday", "tank/db@tuesday"]'
	says 'up to date' replicate
	held tank tuesday
	held vault tuesday
	refused 1 'is held' shale volume remove tank/db@tuesday --yes
	shale volume remove vault/db@monday --yes
	change tank/db 'write 5M 4k'
	shale volume snapshot tank/db@wednesday
	replicate --json | jq -e '.sent | length == 1 and .[0].from == "tank/db@tuesday" and .[0].bytes < 4301'
	same tank/db@wednesday vault/db
	lists vault db db@{tuesday,wednesday}
	held tank wednesday
	held vault wednesday
	grep -F "far shale volume receive 'vault/db'" rsh.log
	replicate --forget
	held tank
	held vault
	holds '.replications == []' pool status tank
}

@test "a replication that is cut off resumes, and shows in status and metrics until it has" {
	touch link-down
	refused 1 'No route to host' replicate
	holds '.replications[0].error | contains("No route")' pool status tank
	mv link-down link-weak
	refused 1 'on far: the stream is cut short' replicate
	held tank monday
	kill_daemon
	start_daemon
	holds '(.replications[0] | .state == "failed" and .unsent == 2) and (.problems[0].cause | contains("cut short"))' pool status tank
	shale metrics | grep -Fx 'shale_replication_state{pool="tank",volume="db",destination="far:vault/db",state="failed"} 1'
	rm link-weak
	replicate --json | jq -e '.sent[0] | .resumed and .bytes < 1200000'
	same tank/db@tuesday vault/db
	holds '(.replications[0] | .state == "current" and .lag == 0 and .snapshot == "tuesday") and .problems == []' pool status tank
	shale volume snapshot tank/db@wednesday
	eventually holds '.replications[0] | .state == "behind" and .unsent == 1 and .lag > 0' pool status tank
	shale metrics | grep '^shale_replication_lag_seconds{.*} [1-9]'
	says far:vault/db shale pool status tank
}

@test "swapping the ends sends only the difference, once the old source gives up what it never sent" {
	shale volume replicate tank/db vault/db
	change tank/db 'write 7M 4k'
	change vault/db 'write 6M 8k'
	shale volume snapshot vault/db@failover
	refused 1 'shale volume rollback tank/db@tuesday' shale volume replicate vault/db tank/db
	shale volume rollback tank/db@tuesday --yes
	holds '.sent | length == 1 and .[0].bytes < 8600' volume replicate vault/db tank/db
	same vault/db tank/db
	held tank failover
	held vault failover
}

@test "a renamed end leaves no hold behind" {
	shale volume replicate tank/db vault/db
	shale volume rename vault/db copy
	shale volume snapshot tank/db@wednesday
	shale volume replicate tank/db vault/copy
	held tank wednesday
	holds 'map(select(.holds | length > 0).name) == ["vault/copy@wednesday"]' volume list vault/copy
}

@test "a replication refuses what makes no sense, and no name reaches a shell" {
	# shellcheck disable=SC2016
	for destination in "far:vault/x';touch owned;'" 'far:vault/$(touch owned)' 'far;touch owned:vault/db' 'a@-oX:vault/db' vault; do
		run -2 shale volume replicate tank/db "$destination" --rsh ./rsh
	done
	run -2 shale volume replicate --rsh ./rsh -- tank/db -oProxyCommand=x:vault/db
	[[ ! -e owned && ! -e rsh.log ]]
	refused 2 'missing' shale volume replicate tank/db
	refused 1 'to itself' shale volume replicate tank/db tank/db
	refused 1 "on ::1: there is no pool 'none'" shale volume replicate tank/db '[::1]:none/db' --rsh ./rsh
	shale volume create tank/bare --size 1M
	refused 1 'no snapshots' shale volume replicate tank/bare vault/bare
	shale volume create vault/db --size 1M
	shale volume snapshot vault/db@monday
	refused 1 'no snapshot in common' replicate
}

# bats test_tags=plain-only
@test "the guide to backups works" {
	mkdir srv
	awk '/^```/ { kind = substr($0, 4); next } kind == "sh" || (kind == "console" && sub(/^\$ /, ""))' \
		"$SHALE_SOURCE/docs/backup.md" | sed "s| /srv/| $SHALE_ROOT/srv/|g; s/volume rollback/& --yes/" >guide.sh
	bash -ex -o pipefail guide.sh >printed
	diff <(head -n 3 printed) <(grep -A 3 '^\$ shale volume diff' "$SHALE_SOURCE/docs/backup.md" | tail -n 3)
	same tank/db@tuesday vault/restored
	same vault/db@failover tank/db
	qemu-img map --output=json srv/tuesday.qcow2 | jq -e 'map(select(.depth == 0 and .present).length) | add == 69632'
}
