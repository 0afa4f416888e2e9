/* Calls what the examples leave out of libshale, on a pool named tank. Prints the first failure. */
#include <errno.h>
#include <shale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHECK(condition) check(shale, condition, #condition)

static void check(const struct shale *shale, int holds, const char *text)
{
	if (holds)
		return;
	fprintf(stderr, "not true: %s; the last error: %s\n", text, shale_error(shale));
	exit(EXIT_FAILURE);
}

int main(void)
{
	static const struct shale_range ranges[] = { { 0, 4096 }, { 1 << 20, 8192 } };
	struct shale *const shale = shale_open(NULL);
	char *text = NULL;

	CHECK(shale_volume_create(shale, "tank/new", 1 << 30) == 0);
	CHECK(shale_volume_hint(shale, "tank/new", ranges, 0, SHALE_LIFETIME_LONG) == -EINVAL);
	CHECK(shale_volume_hint(shale, "tank/new", ranges, 2, SHALE_LIFETIME_LONG) == 0);
	CHECK(shale_file_hint(shale, -1, SHALE_LIFETIME_LONG) == -EBADF);
	CHECK(shale_call(shale, "volume.show", "{\"volume\":\"tank/new\"}", &text) == 0);
	CHECK(strstr(text, "\"hints\":2,") != NULL);
	free(text);
	CHECK(shale_volume_attach(shale, "tank/new", "vhost-user", &text) == 0);
	CHECK(access(text, F_OK) == 0);
	free(text);
	CHECK(shale_volume_remove(shale, "tank/new") == -EBUSY);
	CHECK(shale_volume_detach(shale, "tank/new") == 0);
	CHECK(shale_volume_remove(shale, "tank/new") == 0);
	CHECK(shale_volume_uri(shale, "tank/new", &text) == -ENOENT && !text);
	shale_close(shale);
	return EXIT_SUCCESS;
}
