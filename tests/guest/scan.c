/* Listing, health and hot-plug. It unplugs and erases zoned-vm's drives, and runs nowhere else. */
#include <spawn.h>
#include <sys/wait.h>

#include "../unit/device_helpers.h"
#include "device/scan.h"

#define PATIENCE_NS (600 * SECOND_NS)

struct awaited {
	enum drive_event event;
	bool came_true;
	struct condition changed;
	char path[64];
};

static int run_shell(void *command)
{
	char *const arguments[] = { "bash", "-c", command, NULL };
	int status = -1;
	pid_t pid;

	if (!posix_spawnp(&pid, "bash", NULL, NULL, arguments, environ))
		waitpid(pid, &status, 0);
	return status;
}

static void shell(const char *command)
{
	assert_int_equal(loop_offload(run_shell, (void *)command), 0);
}

/* Gives a zeroed summary for a drive that is not listed. */
static struct drive_summary examine(const char *path)
{
	struct drive_summary *drives, found = { 0 };
	uint32_t count;

	assert_int_equal(scan_list(&drives, &count, NULL), 0);
	for (uint32_t i = 0; i < count; i++)
		if (strcmp(drives[i].path, path) == 0) {
			scan_examine(&drives[i]);
			found = drives[i];
		}
	free(drives);
	return found;
}

static void a_zns_drive_is_described_in_full(void **state)
{
	const struct drive_summary drive = examine(getenv("ZNS1"));
	struct device *const device = open_device(drive.path, DEVICE_READ_WRITE);

	(void)state;
	assert_int_equal(drive.kind, DEVICE_ZNS);
	assert_int_equal(drive.size_bytes, 128 * MIB);
	assert_int_equal(drive.zone_size_bytes, 2 * MIB);
	assert_string_equal(drive.identity.serial, "ZNS1");
	assert_string_equal(drive.identity.model, "QEMU NVMe Ctrl");
	assert_true(drive.free && drive.health.known && !drive.health.failing);
	assert_int_equal(drive.health.temperature_celsius, 50);
	assert_int_equal(device->geometry.zone_capacity_blocks * BLOCK_BYTES, 1732 * KIB);
	assert_int_equal(device->geometry.max_active, 14);
	assert_non_null(strstr(examine(drive.path).use, "held"));
	assert_int_equal(write_pattern(device, 9, 0, 1), 0);
	device_close(device);
	assert_string_equal(examine(drive.path).use, "holds 1 written zone");
}

static void a_filesystem_is_named_and_a_mount_is_refused(void **state)
{
	const char *const path = getenv("CACHE1");
	struct device *device;
	struct error error;

	(void)state;
	shell("mkfs.ext4 -q $CACHE1 16M");
	assert_string_equal(examine(path).use, "holds an ext4 filesystem");
	shell("mount $CACHE1 /mnt");
	assert_true(examine(path).claimed && !examine(path).free);
	assert_int_equal(device_open(path, DEVICE_READ_WRITE, &device, &error), -EBUSY);
	assert_non_null(strstr(error.text, "mounted on /mnt"));
	shell("umount /mnt");
	device = open_device(path, DEVICE_READ_WRITE);
	assert_int_equal(device_wipe(device, NULL), 0);
	device_close(device);
	assert_true(examine(path).free);
}

static void partitions_overlap_their_drive_and_not_each_other(void **state)
{
	const char *const path = getenv("CACHE1");
	char first[64], second[64];
	struct device *device;

	(void)state;
	snprintf(first, sizeof(first), "%sp1", path);
	snprintf(second, sizeof(second), "%sp2", path);
	shell("printf 'n\\np\\n1\\n\\n+64M\\nn\\np\\n2\\n\\n+64M\\nw\\n' | busybox fdisk $CACHE1 >/dev/null");
	assert_string_equal(examine(path).use, "holds a dos partition table");
	assert_true(examine(first).partition && examine(first).free);
	assert_true(device_paths_overlap(path, first) && device_paths_overlap(second, path));
	assert_false(device_paths_overlap(first, second));
	shell("mkswap -q ${CACHE1}p2 && swapon ${CACHE1}p2");
	assert_non_null(strstr(examine(path).use, "p2 is used as swap"));
	shell("swapoff ${CACHE1}p2");
	device = open_device(path, DEVICE_READ_WRITE);
	assert_int_equal(device_wipe(device, NULL), 0);
	device_close(device);
	assert_true(examine(path).free);
	assert_int_equal(access(first, F_OK), -1);
}

static void notice(void *context, enum drive_event event, const char *path)
{
	struct awaited *const awaited = context;

	if (event != awaited->event)
		return;
	snprintf(awaited->path, sizeof(awaited->path), "%s", path);
	awaited->came_true = true;
	condition_broadcast(&awaited->changed);
}

static void cause(struct awaited *awaited, enum drive_event event, const char *command)
{
	awaited->event = event;
	awaited->came_true = false;
	shell(command);
	if (!awaited->came_true)
		condition_wait_for(&awaited->changed, PATIENCE_NS);
	assert_true(awaited->came_true);
}

static void unplug(struct awaited *awaited, const char *path, const char *command)
{
	struct device *const device = open_device(path, DEVICE_READ_WRITE);
	void *const block = platform_allocate_blocks(1);

	assert_int_equal(write_pattern(device, 9, 0, 1), 0);
	cause(awaited, DRIVE_WENT, command);
	assert_string_equal(awaited->path, device->path);
	assert_int_equal(device_transfer(device, DEVICE_READ, 9, 0, 1, block), -ENODEV);
	assert_int_equal(write_pattern(device, 9, 1, 1), -ENODEV);
	assert_int_equal(device_command(device, DEVICE_FLUSH, 0), -ENODEV);
	assert_int_equal(device_command(device, DEVICE_RESET, 9), -ENODEV);
	platform_free(block);
	device_close(device);
}

static void drives_that_come_and_go_are_noticed(void **state)
{
	static struct awaited awaited = { .event = DRIVE_EVENTS_LOST };
	struct drive_monitor *monitor;

	(void)state;
	condition_init(&awaited.changed);
	assert_int_equal(scan_start_monitor(notice, &awaited, &monitor, NULL), 0);
	unplug(&awaited, getenv("ZNS2"), "unplug $ZNS2");
	cause(&awaited, DRIVE_CAME, "echo 1 >/sys/bus/pci/rescan");
	assert_string_equal(examine(awaited.path).identity.serial, "ZNS2");
	cause(&awaited, DRIVE_CAME, "add_smr >/run/smr");
	assert_int_equal(examine(awaited.path).kind, DEVICE_SMR);
	unplug(&awaited, awaited.path, "unplug $(</run/smr)");
	scan_stop_monitor(monitor);
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_zns_drive_is_described_in_full),
		cmocka_unit_test(a_filesystem_is_named_and_a_mount_is_refused),
		cmocka_unit_test(partitions_overlap_their_drive_and_not_each_other),
		cmocka_unit_test(drives_that_come_and_go_are_noticed),
	};

	return cmocka_run_group_tests_name("scan", tests, NULL, NULL);
}

int main(void)
{
	if (getenv("CACHE1") && access("/run/out/settings", F_OK) == 0)
		return in_loop(run_groups);
	fprintf(stderr, "this test runs only inside zoned-vm\n");
	return 2;
}
