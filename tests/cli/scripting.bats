#!/usr/bin/env bats
# What scripts rely on: error codes, idempotent forms, UTF-8, tags, filters and sorting.

load cli

setup() {
	shale_setup
	start_daemon
	small_pool tank
}

# fails_with STATUS CODE ARGUMENT...: one JSON document, and the same words on standard error.
fails_with() {
	local status=0
	shale "${@:3}" --json >printed 2>said </dev/null || status=$?
	echo "${*:3} -> $status: $(cat printed said)"
	((status == $1)) && jq -se "length == 1 and .[0].error.code == \"$2\"" printed &&
		grep -qF -- "$(jq -r .error.message printed)" said
}

# twice OPTION ARGUMENT...: the second time fails without the option, and changes nothing with it.
twice() {
	holds '.changed != false' "${@:2}" "$1" && ! shale "${@:2}" && holds '.changed == false' "${@:2}" "$1"
}

lists() {
	local names
	names=$(shale volume list "${@:2}" -o name --no-headings | sed 's,^tank/,,' | xargs)
	echo "${*:2} -> $names"
	[[ $names == "$1" ]]
}

is_utf8() {
	shale "$@" --json >printed || true
	iconv -f UTF-8 -t UTF-16 printed >/dev/null && grep -qF $'caf\xef\xbf\xbd' printed && jq -e . printed >/dev/null
}

@test "with --json every failure has a code, beside its text and its exit status" {
	fails_with 1 EEXIST volume create tank/db --size 1G
	fails_with 1 ENOENT volume show tank/nothing
	fails_with 1 ENOENT volume remove tank/nothing --yes
	fails_with 1 ENOENT pool status lake --check
	fails_with 1 ENOENT volume hint --file nothing
	fails_with 1 EEXIST image create tank0.img --kind zns --size 64M
	fails_with 1 EBUSY pool check tank0.img
	fails_with 1 ENOENT pool dump nothing.img
	fails_with 2 EINVAL volume remove tank/db
	fails_with 2 EINVAL volume create tank/new --size big
	fails_with 2 EINVAL volume list --sort colour
	fails_with 2 EINVAL volume frobnicate
	fails_with 2 EINVAL pool
	stop_daemon
	fails_with 1 ECONNREFUSED pool list
}

@test "commands that make or remove a thing can be repeated" {
	small_images more 5
	twice --if-not-exists image create new.img --kind zns --size 64M
	twice --if-not-exists pool create lake more[01].img
	twice --if-not-exists device add tank more2.img
	twice --if-not-exists group create tank/extra more[34].img
	twice --if-not-exists volume create tank/new --size 1G
	twice --if-not-exists volume snapshot tank/db@one
	twice --if-not-exists volume clone tank/db@one tank/copy
	says "keeps its size" shale volume create tank/db --size 2G --if-not-exists
	has_pattern tank/db
	shale volume attach tank/new --via vhost-user --if-not-exists
	holds '.via == "vhost-user"' volume attach tank/new --via loop --if-not-exists
	twice --if-exists volume detach tank/new
	twice --if-exists volume remove tank/new tank/db@one --yes
	twice --if-exists group remove tank/extra
	twice --if-exists device remove tank more2.img --wait
	twice --if-exists pool destroy lake --yes
	holds '.changed == false' pool stop lake --if-exists
	lists "db copy"
}

@test "an idempotent form hides no other failure" {
	echo precious >file
	refused 1 exists shale image create file --kind zns --size 64M --if-not-exists
	refused 1 "no pool" shale volume create lake/db --size 1G --if-not-exists
	refused 1 "no volume" shale volume snapshot tank/nothing@one --if-not-exists
	shale pool stop tank
	refused 1 tank shale volume remove tank/db --yes --if-exists
	shale pool stop tank --forget
	refused 1 "holds a pool tank" shale pool create tank tank?.img --force --if-not-exists
	shale pool start tank tank?.img
	has_pattern tank/db
}

@test "all JSON is UTF-8, whatever bytes a path has" {
	for odd in $'\xe9' $'\xed\xa0\x80' $'\xc0\xaf' $'\xf4\x90\x80\x80'; do
		is_utf8 image create "caf$odd.img" --kind zns --size 64M --zone-size 1M
	done
	refused 1 "must be UTF-8" shale pool create lake caf*.img
	is_utf8 pool list --caf$'\xe9'
	stop_daemon

	ln -s . caf$'\xe9'
	SHALE_ROOT=$PWD/caf$'\xe9' start_daemon
	is_utf8 volume attach tank/db --via vhost-user
	is_utf8 volume list
	shale volume detach tank/db
	shale pool stop tank
	mv tank0.img caf$'\xe9'.member
	is_utf8 pool dump caf*.member tank?.img
	set_config '[daemon]' "hook = /caf"$'\xe9'
	is_utf8 config check
	holds '.path == "naïve€.img"' image create naïve€.img --kind cache --size 64M
}

@test "tags are kept, copied to snapshots and clones, changed and taken away" {
	shale volume create tank/vm --size 1G --tag owner=Zoë --tag 'note=a = "b"' --tag k8s.io/pvc=data-0
	shale volume snapshot tank/vm@one
	shale volume clone tank/vm@one tank/copy --tag owner=bob --tag note=
	shale volume set tank/vm --tag k8s.io/pvc= --tag tier=gold
	shale volume set tank/vm@one --tag note=kept
	refused 2 "KEY=VALUE" shale volume set tank/vm --tag owner
	refused 1 "KEY=VALUE" shale volume set tank/vm --tag 'a b=c'
	refused 1 "UTF-8" shale volume set tank/vm --tag owner=$'\xe9'
	refused 1 "bytes in all" shale volume set tank/vm --tag tier=tin --tag "long=$(printf '%0600d' 0)"
	kill_daemon
	start_daemon
	holds '.tags == {}' volume show tank/db
	holds '.tags == {owner: "Zoë", note: "a = \"b\"", tier: "gold"}' volume show tank/vm
	holds '.tags == {owner: "Zoë", note: "kept", "k8s.io/pvc": "data-0"}' volume show tank/vm@one
	holds '.tags == {owner: "bob", "k8s.io/pvc": "data-0"}' volume show tank/copy
	says "k8s.io/pvc=data-0,owner=bob" shale volume list tank/copy -o tags
}

@test "volume list filters by volume, type and tag, and sorts by any column" {
	shale volume create tank/db10 --size 3G --tag owner=ann
	shale volume create tank/db9 --size 3G --tag owner=anna --tag tier=gold
	shale volume snapshot tank/db@one
	lists "db db@one" tank/db
	lists "db@one" --type snapshot
	lists "db db10 db9" tank --type volume
	lists "db10" --tag owner=ann
	lists "db10 db9" --tag owner
	lists "db9" --tag owner --tag tier=gold
	lists "db db9 db10" --type volume --sort name
	lists "db9 db10 db db@one" --type all --sort -size,name
	lists "db10 db9 db" --type volume --sort used
	refused 1 "no volume" shale volume list tank/d
}
