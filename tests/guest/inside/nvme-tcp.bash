# Follows docs/nvme-tcp.md, as both the server and the client.
# shellcheck shell=bash

# follow HEADING: runs the commands between that heading and the next.
follow() {
	local commands
	commands=$(awk -v heading="$1" '/^#+ / { chosen = index($0, heading) }
		/^```/ { code = $0 == "```sh"; next } chosen && code' "$SHALE_SOURCE/docs/nvme-tcp.md")
	[[ $commands ]]
	eval "$commands"
}

# Sets DISK to the client's disk, which it knows by the volume's UUID.
find_disk() {
	local path
	for path in /sys/block/nvme*; do
		DISK=/dev/${path##*/}
		[[ -b $DISK && $(<"$path/wwid") == "uuid.$1" ]] && return
	done
	return 1
}

the_guide_works() {
	export ADDRESS=127.0.0.1
	busybox ip link set lo up
	shale pool create tank "${ZNS[@]}" --cache "$CACHE0" --cache "$CACHE1"
	follow 'Serving a volume'
	follow 'On the server'
	follow 'On the client'
	eventually find_disk "$(figure uuid volume show tank/vm)"
	dmesg -C
	mkfs.ext4 -q "$DISK" 16M
	mount "$DISK" /mnt
	make_data 1M /run/data
	dd if=/run/data of=/mnt/before bs=64k oflag=direct conv=fsync status=none
	kill_daemon
	dd if=/run/data of=/mnt/during bs=64k oflag=direct conv=fsync status=none &
	local writer=$!
	start_daemon
	wait "$writer"
	umount /mnt
	follow Growing
	eventually size_is "$DISK" $((110 << 30))
	kernel_log_is_clean
	follow Stopping
	mount "$(shale volume attach tank/vm)" /mnt
	cmp /run/data /mnt/before
	cmp /run/data /mnt/during
	umount /mnt
	shale volume detach tank/vm
}
