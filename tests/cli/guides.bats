#!/usr/bin/env bats
# Runs the commands of the README and the guides, as they are written, on images.
# bats file_tags=plain-only

load cli

setup() {
	shale_setup
	start_daemon
	mkdir -p dev etc/shale mnt home srv var/lib/prometheus/node-exporter
}

# The lines of shell blocks, and what is typed in console blocks.
block_commands() {
	sed -e :a -e '/\\$/{N; s/\\\n *//; ba}' "$SHALE_SOURCE/$1" |
		awk '/^```/ { kind = substr($0, 4); next } kind == "sh" || (kind == "console" && sub(/^[$#] /, ""))'
}

# Runs what it reads, with every absolute path moved under SHALE_ROOT. It leaves out what builds,
# installs or boots a machine, which tests/release and tests/guest cover, and answers questions.
follow() {
	grep -E '^(shale|mkfs\.[a-z0-9]+|u?mount|mkdir|cd|echo|printf|qemu-img|nbdcopy|fstrim|fsfreeze|fallocate) ' |
		sed -E "s,([ >'\"=])/([a-z]),\\1$SHALE_ROOT/\\2,g
			s/shale (volume (remove|rollback)|pool destroy)/& --yes/" >guide.sh
	bash -ex guide.sh
}

follow_guide() {
	block_commands "$1" | follow
}

# drives KIND SIZE NAME...
drives() {
	local name
	for name in "${@:3}"; do
		shale image create "dev/$name" --kind "$1" --size "$2"
	done
}

@test "the README goes from bare drives to a mounted volume, and prints what it shows" {
	need_loop
	drives cache 1G nvme{0,1}n1
	drives zns 4G nvme{2..5}n1
	follow_guide README.md >printed
	mountpoint mnt
	awk -v RS='```' '/shale pool create/' "$SHALE_SOURCE/README.md" | grep -Ev '^(# |console$|$)' >shown
	# The pool's exact size follows the engine's reserves.
	diff <(sed -E 's/ +[0-9]+\.[0-9]+G/ SIZE/' shown) <(sed -E "s|$SHALE_ROOT||; s/ +[0-9]+\.[0-9]+G/ SIZE/; /^$/d" printed)
}

@test "every row of the table for those who come from LVM, mdadm and ZFS works, in order" {
	need_loop
	drives zns 256M sd{b..g}
	drives smr 256M sd{h,i}
	drives cache 128M nvme{0,1}n1
	awk -F '`' '/^\| .*`shale .*` \|$/ { print $(NF - 1) }' "$SHALE_SOURCE/docs/migrating.md" | follow
	(($(wc -l <guide.sh) >= 30))
	make_pool
	mkdir dev/vg0 && seq 100000 >dev/vg0/old && truncate -s 1M dev/vg0/old
	follow_guide docs/migrating.md
	qemu-img compare -f raw -F raw dev/vg0/old "$(shale volume uri tank/moved)"
}

@test "the guide to filesystems works" {
	need_loop
	make_pool tank 4G
	follow_guide docs/filesystems.md
	holds '.used > 0 and .persistent and .via == null' volume show tank/home
}

# guide_options FILESYSTEM COLUMN: from the table on mounting copies.
guide_options() {
	awk -F '`' -v row="| $1 | " -v column=$(($2 * 2)) '$1 == row { sub(/mount -o /, "", $column); print $column }' \
		"$SHALE_SOURCE/docs/filesystems.md"
}

@test "its options mount a snapshot and a clone of a mounted ext4 or XFS" {
	need_loop
	make_pool
	for filesystem in ext4 XFS; do
		volume=tank/${filesystem,,}
		shale volume create "$volume" --size 320M
		"mkfs.${filesystem,,}" -q "$(shale volume attach "$volume" --via loop)"
		mount "dev/shale/$volume" home
		echo frozen >home/first
		fsfreeze --freeze home
		fsfreeze --unfreeze home
		echo synced >home/second && sync home/second
		shale volume snapshot "$volume@busy"
		run ! mount -o ro "$(shale volume attach "$volume@busy" --via loop)" mnt
		mount -o "$(guide_options "$filesystem" 1)" "dev/shale/$volume@busy" mnt
		shale volume clone "$volume@busy" "$volume-copy"
		mount -o "$(guide_options "$filesystem" 2)" "$(shale volume attach "$volume-copy" --via loop)" srv
		[[ $(cat mnt/first srv/second | xargs) == 'frozen synced' ]]
		umount mnt srv home
	done
}

@test "the guide to snapshots works" {
	need_loop
	small_pool tank
	follow_guide docs/snapshots.md
	has_pattern tank/test
}

@test "the guide to encryption works" {
	make_pool
	printf '\0%031d' 1 >etc/shale/db.key
	printf '\0%031d' 2 >etc/shale/new.key
	follow_guide docs/encryption.md
	shale volume unlock tank/db --key-file etc/shale/new.key
}

@test "the guide to virtual machines works" {
	make_pool
	qemu-img create -q -f qcow2 debian.qcow2 1G
	follow_guide docs/qemu.md
	[[ -S run/shale/vhost/tank/vm/socket ]]
}

@test "the guide to sizing gives the room that twelve large disks have" {
	for name in sd{b..m}; do
		shale image create "dev/$name" --kind smr --size 26000000000000 --zone-size 256M
	done
	follow_guide docs/sizing.md
	awk -F '[`| ]+' '/^\| `[0-9]+\+[0-9]` / { print $2, $3 }' "$SHALE_SOURCE/docs/sizing.md" >rows
	[[ -s rows ]]
	while read -r parity room; do
		holds ".size / pow(2; 40) / ${room%T} | . > 0.98 and . < 1.02" pool create big dev/sd? --parity "$parity" --dry-run
	done <rows
}

@test "the guides to installing, drives and monitoring, and the runbook, work" {
	small_pool tank
	for guide in installing drives monitoring runbook; do
		follow_guide "docs/$guide.md"
	done
	[[ -s zns0.img && -s tank.svg && -s var/lib/prometheus/node-exporter/shale.prom ]]
	holds '.daemon.hook | endswith("shale-rebuild")' config check
}

@test "every command and option that a document, a manual page or a message mentions exists" {
	nouns=$(shale --complete '' | cut -f 1 | paste -sd '|')
	grep -rohE "\bshale ($nouns) [a-z][^\`'\"|;&#)]*" "$SHALE_SOURCE"/{README.md,docs,man,cli,src,contrib} -I |
		sed -E 's/ (--[a-z-]+)[^ ]*/ \1/g' |
		awk '{ print $2, $3, "--help"; for (i = 4; i <= NF; i++) if ($i ~ /^--[a-z]/) print $2, $3, $i }' |
		tr -d '.,:' | sort -u >mentions
	(($(wc -l <mentions) > 50))
	while read -r noun verb option; do
		echo "$noun $verb $option"
		[[ $noun == metrics ]] || shale --complete "$noun" "$verb" "$option" | cut -f 1 | grep -Fx -e "$option" >/dev/null
	done <mentions
}
