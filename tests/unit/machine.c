/* How many processors the daemon takes itself to have, and how many threads it then runs. */
#include <limits.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "runtime/workers.h"
#include "util/files.h"
#include "util/machine.h"

static char root[] = "/tmp/shale-groups.XXXXXX";

/* NULL removes the group. */
static void set_quota(const char *group, const char *text)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s%s/cpu.max", root, group);
	assert_int_equal(text ? files_replace(path, text, strlen(text)) : files_remove(path), 0);
	*strrchr(path, '/') = '\0';
	assert_true(text || remove(path) == 0);
}

static void the_least_quota_above_a_group_counts(void **state)
{
	(void)state;
	assert_non_null(mkdtemp(root));
	assert_int_equal(machine_quota(root, "/a/b"), UINT32_MAX);
	set_quota("/a/b", "max 100000\n");
	assert_int_equal(machine_quota(root, "/a/b"), UINT32_MAX);
	set_quota("/a", "450000 100000\n");
	assert_int_equal(machine_quota(root, "/a/b"), 4);
	set_quota("", "300000 100000\n");
	assert_int_equal(machine_quota(root, "/a/b"), 3);
	assert_int_equal(machine_quota(root, "/"), 3);
	set_quota("/a/b", "5000 100000\n");
	assert_int_equal(machine_quota(root, "/a/b"), 1);
	set_quota("/a/b", "");
	assert_int_equal(machine_quota(root, "/a/b"), 3);
	set_quota("/a/b", NULL);
	set_quota("/a", NULL);
	set_quota("", NULL);
}

static void the_default_leaves_a_processor_to_clients(void **state)
{
	static const uint32_t cases[][2] = { { 1, 1 }, { 2, 1 }, { 4, 3 }, { 9, 8 }, { 256, 8 } };

	(void)state;
	for (size_t i = 0; i < ARRAY_COUNT(cases); i++)
		assert_int_equal(workers_default_threads(cases[i][0]), cases[i][1]);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_least_quota_above_a_group_counts),
		cmocka_unit_test(the_default_leaves_a_processor_to_clients),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
