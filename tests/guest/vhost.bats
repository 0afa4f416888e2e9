#!/usr/bin/env bats
# A virtual machine on a volume of the host.

load guest

teardown() {
	guest_stop
	shale_teardown
}

@test "a VM uses a volume by vhost-user-blk while the host's daemon is killed and restarted" {
	local port restart
	shale_setup
	start_daemon
	make_pool
	shale volume create tank/vm --size 256M
	port=$(shale volume attach tank/vm --via vhost-user)
	cd "$SHALE_SOURCE"
	guest_start -k 6.12 -- \
		-chardev "socket,id=volume,path=$port,reconnect=1" -device vhost-user-blk-pci,chardev=volume
	guest_begin consumers use_hosts_volume
	for restart in kill kill kill kill kill stop none; do
		guest_await test -e "$GUEST_OUT/writing" -o -s "$GUEST_OUT/result"
		# To ask for more writes and then for an end would leave the guest waiting for them.
		[[ $restart != none ]] || break
		"${restart}_daemon"
		start_daemon
		rm -f "$GUEST_OUT/writing"
	done
	touch "$GUEST_OUT/enough"
	guest_finish
	shale volume resize tank/vm --size 320M
	in_guest common eventually size_is /dev/vda $((320 << 20))
	nbdcopy "$(shale volume uri tank/vm)" "$SHALE_ROOT/copy.img"
	e2fsck -fn "$SHALE_ROOT/copy.img"
}

@test "libvirt accepts the example in docs/qemu.md" {
	{
		echo "<domain type='kvm'><name>vm</name><os><type>hvm</type></os>"
		sed -n '/^<memoryBacking>/,/^<\/devices>/p' "$SHALE_SOURCE/docs/qemu.md"
		echo '</domain>'
	} >"$BATS_TEST_TMPDIR/vm.xml"
	grep -q vhostuser "$BATS_TEST_TMPDIR/vm.xml"
	virt-xml-validate "$BATS_TEST_TMPDIR/vm.xml" domain
}
