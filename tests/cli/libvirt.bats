#!/usr/bin/env bats
# volume show --xml. tests/libvirt/run gives its output to a real libvirt.

load cli

# disk_has VOLUME XPATH VALUE: the element also fits libvirt's schema.
disk_has() {
	shale volume show "$1" --xml >disk.xml
	echo "<domain type='kvm'><name>vm</name><os><type>hvm</type></os><devices>$(<disk.xml)</devices></domain>" >vm.xml
	virt-xml-validate vm.xml domain
	[[ $(xmllint --xpath "string($2)" disk.xml) == "$3" ]]
}

@test "a volume is printed as a vhost-user disk, before it is attached too" {
	start_daemon
	small_images zns 2
	shale pool create tank zns?.img --parity 1+1 >/dev/null
	shale volume create tank/vm --size 8M
	run -0 --separate-stderr shale volume show tank/vm --xml
	# shellcheck disable=SC2154
	[[ $stderr == *'shale volume attach tank/vm --via vhost-user'* ]]
	disk_has tank/vm '/disk[@type="vhostuser"]/source/@path' "$(shale volume attach tank/vm --via vhost-user)"
	[[ $output == "$(<disk.xml)" ]]
	shale volume show tank/vm --xml --json | jq -j .xml | cmp - disk.xml
	refused 1 'tank/none' shale volume show tank/none --xml
}

@test "a block device is printed with its sector size, and a snapshot as read-only" {
	need_root
	start_daemon
	small_images zns 2
	shale pool create tank zns?.img --parity 1+1 >/dev/null
	shale volume create tank/vm --size 8M --sector-size 4k
	shale volume snapshot tank/vm@then
	shale volume attach tank/vm@then --via loop --no-scan
	disk_has tank/vm@then '/disk[@type="block"][readonly][blockio/@logical_block_size=4096]/source/@dev' \
		"$SHALE_ROOT/dev/shale/tank/vm@then"
}
