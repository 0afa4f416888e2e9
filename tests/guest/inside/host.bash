# What else uses volumes on the machine of systemd.bash: a service, LUKS, LVM, md and udev's links.
# shellcheck shell=bash

# shellcheck source=systemd.bash
source "$SHALE_SOURCE/tests/guest/inside/systemd.bash"
LINKS=/dev/shale/tank
GUEST_DISK='nbd+unix:///tank/guest?socket=/run/shale/nbd.sock'

# Like a virtual machine's, its unit knows nothing of Shale. It writes as it stops.
set_up_socket_user() {
	shale volume create tank/guest --size 1M
	make_data 1M /srv/last-words
	cat >/etc/systemd/system/socket-user.service <<-END
		[Service]
		Type=oneshot
		RemainAfterExit=yes
		ExecStart=nbdcopy $GUEST_DISK /run/found-at-start
		ExecStop=nbdcopy /srv/last-words $GUEST_DISK
	END
	ln -s ../socket-user.service /etc/systemd/system/multi-user.target.wants/
}

set_up_luks() {
	shale volume create tank/secret --size 16M
	make_data 32 /etc/secret.key
	cryptsetup luksFormat --batch-mode --type luks1 --pbkdf-force-iterations 1000 \
		"$(shale volume attach tank/secret --persist)" /etc/secret.key
	echo "secret $LINKS/secret /etc/secret.key luks,x-systemd.device-timeout=30min" >/etc/crypttab
}

# LVM on one partition and md on the other, neither of them known to systemd.
set_up_stack() {
	shale volume create tank/stack --size 40M
	printf ',20M\n,\n' | sfdisk --quiet --no-reread --no-tell-kernel "$(shale volume attach tank/stack --persist)"
	partx --update "$LINKS/stack"
	eventually test -b "$LINKS/stack-part1" -a -b "$LINKS/stack-part2"
	lvm <<-END
		vgcreate my-group $LINKS/stack-part1
		lvcreate --zero n --size 8M --name data my-group
	END
	mdadm --create /dev/md0 --quiet --run --force --level 1 --raid-devices 1 "$LINKS/stack-part2"
}

# Nothing is synced, and the mounts are made by hand.
set_up_users() {
	local device
	modprobe -a dm-crypt raid1
	set_up_socket_user
	set_up_luks
	set_up_stack
	systemctl daemon-reload
	systemctl start socket-user systemd-cryptsetup@secret
	for device in mapper/secret my-group/data md0; do
		mkfs.ext4 -q "/dev/$device"
		mount --mkdir "/dev/$device" "/srv/$device"
		cp /srv/last-words "/srv/$device/"
	done
}

socket_user_was_served() {
	cmp /srv/last-words /run/found-at-start
	journal_has 'Stopped*socket-user*Stopping*shaled' -b -1 _PID=1
	journal_has 'Started*shaled*Starting*socket-user' -b _PID=1
}

# The path of the device that holds a volume or a partition.
holder_of() {
	local device holders
	device=$(readlink "$LINKS/$1")
	holders=("/sys/class/block/${device##*/}/holders"/*)
	[[ -e ${holders[0]} ]] && echo "/dev/${holders[0]##*/}"
}

stacks_outlived_the_reboot() {
	local name device
	journal_has 'closed my--group-data*detached tank/stack*pool tank: stopped' -b -1
	journal_has 'stopped md0*detached tank/stack' -b -1
	journal_has 'detached tank/secret*pool tank: stopped' -b -1
	if journal_has 'first' -b -1 -u shale-release; then
		return 1
	fi
	for name in secret stack-part1 stack-part2; do
		device=$(trap - ERR && eventually holder_of "$name")
		eventually mount -o ro "$device" /mnt
		cmp /srv/last-words /mnt/last-words
		umount /mnt
	done
	[[ $(dmesg) != *'recovery required'* ]]
}

holders_are_named_and_kept_out() {
	local array
	array=$(holder_of stack-part2)
	refused "run 'cryptsetup close secret'" shale volume detach tank/secret
	mdadm --stop --quiet "$array"
	refused "run 'vgchange -an my-group'" shale volume detach tank/stack
	dmsetup remove --retry my--group-data
	shale volume detach tank/stack --persist
	shale volume attach tank/stack --no-scan
	udevadm settle --timeout "$PATIENCE_SECONDS"
	[[ $(lsblk --noheadings --raw --output TYPE,FSTYPE "$LINKS/stack" | xargs) == 'disk part LVM2_member part linux_raid_member' ]]
	[[ $(udevadm info --query symlink "$LINKS/stack-part1") == shale/tank/stack-part1 ]]
	mdadm --assemble --quiet /dev/md0 "$LINKS/stack-part2"
	refused "run 'mdadm --stop /dev/md0'" shale volume detach tank/stack
	mdadm --stop --quiet /dev/md0
	# The boots that follow are quicker without these.
	shale volume detach tank/stack
	rm /etc/crypttab /etc/systemd/system/multi-user.target.wants/socket-user.service
}

# The clone outlives its snapshot, and is attached last.
copies_take_no_links() {
	local link
	link=/dev/disk/by-uuid/$(blkid -s UUID -o value "$LINKS/data")
	shale volume snapshot tank/data@kept
	shale volume snapshot tank/data@gone
	shale volume clone tank/data@gone tank/copy
	shale volume remove tank/data@gone --yes
	shale volume attach tank/data@kept
	shale volume attach tank/copy
	udevadm settle --timeout "$PATIENCE_SECONDS"
	[[ $link -ef $LINKS/data ]]
	[[ $(udevadm info --query symlink "$LINKS/data@kept") == shale/tank/data@kept ]]
	[[ $(udevadm info "$LINKS/copy") == *'L: -201'*"${link#/dev/}"* ]]
	dmsetup create on-copy --table "0 409600 linear $LINKS/copy 0"
	[[ $link -ef $LINKS/data && $(udevadm info /dev/mapper/on-copy) == *'L: -201'*"${link#/dev/}"* ]]
	dmsetup remove --retry on-copy
	shale volume detach tank/copy
	shale volume detach tank/data@kept
}

shown_as() {
	[[ $(lsblk --noheadings --raw --output FSTYPE,LABEL "$1") == "$2" ]]
}

members_are_shown() {
	shown_as "$QLC0" 'shale_member tank'
	shale pool create idle "$ZNS0"
	shale pool stop idle
	eventually shown_as "$ZNS0" 'shale_member idle'
	refused 'partition table' mkfs.xfs "$ZNS0"
	shale pool start idle
	shale pool destroy idle --yes
	eventually shown_as "$ZNS0" ' '
}
