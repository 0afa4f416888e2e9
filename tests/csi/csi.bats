#!/usr/bin/env bats
# shale-csi, driven by gRPC's own client. Each test is a function of a Python file in this folder.

load ../cli/cli

scenario() {
	"$BATS_TEST_DIRNAME/scenario" "$@" 3>&-
}

with_mounts() {
	need_loop
	scenario "$@"
}

@test "it says what it can do, and is not ready without its daemon or its pool" {
	scenario controller.identity
}

@test "every call refuses a missing field, and touches no volume that is not the driver's" {
	scenario controller.missing_fields
}

@test "volumes of any name and size are made once, grown, listed and judged" {
	scenario controller.volumes
}

@test "a class chooses the pool and the layout, and the capacity follows it" {
	scenario controller.classes
}

@test "snapshots, groups, clones and restores hold the right data, and outlive their sources" {
	scenario controller.snapshots
}

# bats test_tags=plain-only
@test "allocated and changed blocks are exact, from any offset and in pages of any size" {
	scenario controller.changed_blocks
}

@test "ext4 is staged, shared, measured, cloned and grown" {
	with_mounts node.ext4
}

# bats test_tags=plain-only
@test "so is XFS" {
	with_mounts node.xfs
}

@test "a block device is published, also read-only, and grows; it is never formatted" {
	with_mounts node.block_device
}

@test "conflicting calls and odd mount options get their codes, and change nothing" {
	with_mounts node.conflicts
}

# bats test_tags=plain-only
@test "a Secret's key is needed to stage, and is in memory only meanwhile" {
	with_mounts node.encryption
}

@test "a mount outlives the driver, and is renewed after the daemon" {
	with_mounts node.restarts
}

# bats test_tags=plain-only
@test "the driver may be killed at any step of any call" {
	with_mounts kills.driver_killed
}

# bats test_tags=plain-only
@test "so may the daemon" {
	with_mounts kills.daemon_killed
}

@test "a filesystem that was half made or half grown is begun again" {
	with_mounts kills.tool_killed
}

@test "bad and oversized requests are refused, and hold up no other" {
	scenario wire.bad_input
}

@test "it listens only on its own socket, and takes over no other file" {
	scenario wire.only_its_socket
}

# bats test_tags=plain-only
@test "the manifests' options and classes fit the driver" {
	scenario manifests.fit_the_driver
}
