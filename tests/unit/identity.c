/* Which disk a device leads to, on a made-up sysfs with what no emulated drive shows. */
#include <ftw.h>
#include <sys/sysmacros.h>

#include "device/sysfs.h"
#include "device_helpers.h"
#include "util/files.h"

#define WWID "naa.5000cca27ec00001"

static char root[] = MEMORY_FOLDER "/shale-sysfs.XXXXXX";
static uint32_t device_count;

static void put_bytes(dev_t number, const char *attribute, const void *bytes, size_t length)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/dev/block/8:%u/%s", root, minor(number), attribute);

	char *const slash = strrchr(path, '/');

	*slash = '\0';
	assert_int_equal(files_make_folders(path), 0);
	*slash = '/';

	FILE *const file = fopen(path, "we");

	assert_non_null(file);
	assert_int_equal(fwrite(bytes, 1, length, file), length);
	fclose(file);
}

static void put(dev_t number, const char *attribute, const char *text)
{
	put_bytes(number, attribute, text, strlen(text));
}

static void relate(dev_t number, const char *folder, dev_t relative)
{
	char attribute[64], text[32];

	snprintf(attribute, sizeof(attribute), "%s/%u/dev", folder, minor(relative));
	snprintf(text, sizeof(text), "8:%u\n", minor(relative));
	put(number, attribute, text);
}

static dev_t add_device(const char *bus)
{
	const dev_t number = makedev(8, ++device_count);
	char folder[PATH_MAX], link[PATH_MAX];

	snprintf(folder, sizeof(folder), "%s/devices/%s/%u", root, bus, device_count);
	snprintf(link, sizeof(link), "%s/dev/block/8:%u", root, device_count);
	assert_int_equal(files_make_folders(folder), 0);
	assert_int_equal(symlink(folder, link), 0);
	put(number, "size", "2048\n");
	return number;
}

static dev_t add_disk(const char *bus, const char *wwid, const char *serial)
{
	const dev_t number = add_device(bus);
	uint8_t page[64] = { 0, 0x80, 0, (uint8_t)strlen(serial) };

	memcpy(page + 4, serial, strlen(serial) + 1);
	put(number, "device/wwid", wwid);
	put_bytes(number, "device/vpd_pg80", page, 4 + strlen(serial));
	return number;
}

static dev_t add_mapping(const char *uuid, dev_t beneath)
{
	const dev_t number = add_device("virtual");

	put(number, "dm/uuid", uuid);
	relate(number, "slaves", beneath);
	relate(beneath, "holders", number);
	return number;
}

static struct drive_identity identify(dev_t number)
{
	struct drive_identity identity;

	identity_read(number, &identity);
	return identity;
}

static bool are_equal(dev_t a, dev_t b)
{
	const struct drive_identity one = identify(a), other = identify(b);

	return identity_equal(&one, &other);
}

static void a_serial_number_is_trimmed_and_its_page_is_not_trusted(void **state)
{
	const dev_t disk = add_disk("sas", WWID, "     WD-AB 12\033  ");

	(void)state;
	assert_string_equal(identify(disk).serial, "WD-AB 12");
	put_bytes(disk, "device/vpd_pg80", "\0\x80\xff\xffXY", 6);
	assert_string_equal(identify(disk).serial, "XY");
	put_bytes(disk, "device/vpd_pg80", "\0\x80\0\1XY", 6);
	assert_string_equal(identify(disk).serial, "X");
	put_bytes(disk, "device/vpd_pg80", "\0\x83\0\2XY", 6);
	assert_string_equal(identify(disk).serial, "");
}

static void a_shared_wwid_alone_does_not_make_one_disk(void **state)
{
	const dev_t disk = add_disk("sas", WWID, "A"), twin = add_disk("sas", WWID, "A");

	(void)state;
	assert_true(are_equal(disk, twin));
	assert_false(are_equal(disk, add_disk("sas", WWID, "B")));
	assert_false(are_equal(disk, add_disk("sas", "naa.5000cca27ec00002", "A")));
	assert_false(are_equal(add_disk("usb1", WWID, "A"), add_disk("usb2", WWID, "A")));
	assert_false(are_equal(add_disk("sas", "t10.X", "A"), add_disk("sas", "t10.X", "A")));
	assert_false(are_equal(add_device("virtual"), add_device("virtual")));
	put(twin, "size", "4096\n");
	assert_false(are_equal(disk, twin));
}

static void a_map_and_its_partitions_take_the_names_of_its_paths(void **state)
{
	const dev_t path = add_disk("sas", "t10.X", "A");
	const dev_t map = add_mapping("mpath-1X", path);
	const struct drive_identity disk = identify(path);
	const struct drive_identity part = identify(add_mapping("part12-mpath-1X", map));

	(void)state;
	assert_true(are_equal(path, map));
	assert_true(identity_is_under_map(&disk) && !identity_is_under_map(&part));
	assert_true(identity_same_disk(&disk, &part) && !identity_equal(&disk, &part));
	assert_int_equal(part.partition, 12);
	assert_string_equal(part.serial, "A");
}

static void a_logical_volume_is_no_path_to_its_disk(void **state)
{
	const dev_t disk = add_disk("sas", WWID, "A");

	(void)state;
	assert_false(are_equal(disk, add_mapping("LVM-abc", disk)));
	assert_int_equal(identify(disk).map, 0);
}

static int make_tree(void **state)
{
	char folder[PATH_MAX];

	(void)state;
	if (!mkdtemp(root))
		return -1;
	sysfs_use_root(root);
	snprintf(folder, sizeof(folder), "%s/dev/block", root);
	return files_make_folders(folder);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
	(void)status;
	(void)type;
	(void)place;
	return remove(path);
}

static int remove_tree(void **state)
{
	(void)state;
	return nftw(root, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_serial_number_is_trimmed_and_its_page_is_not_trusted),
		cmocka_unit_test(a_shared_wwid_alone_does_not_make_one_disk),
		cmocka_unit_test(a_map_and_its_partitions_take_the_names_of_its_paths),
		cmocka_unit_test(a_logical_volume_is_no_path_to_its_disk),
	};

	return cmocka_run_group_tests_name("identity", tests, make_tree, remove_tree);
}
