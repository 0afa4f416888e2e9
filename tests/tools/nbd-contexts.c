/* nbd-contexts URI CONTEXT...: selects them all, and prints what one request for 32 MiB is told. */
#include <inttypes.h>
#include <libnbd.h>
#include <stdio.h>

static int print_extents(void *unused, const char *context, uint64_t offset, uint32_t *entries,
			 size_t count, int *error)
{
	(void)unused, (void)offset, (void)error;
	fputs(context, stdout);
	for (size_t i = 0; i < count; i += 2)
		printf(" %" PRIu32 ":%" PRIu32, entries[i], entries[i + 1]);
	putchar('\n');
	return 0;
}

int main(int argc, char **argv)
{
	struct nbd_handle *const nbd = nbd_create();

	for (int i = 2; i < argc; i++)
		nbd_add_meta_context(nbd, argv[i]);

	const int failed = nbd_connect_uri(nbd, argv[1]) ||
			   nbd_block_status(nbd, 32 << 20, 0,
					    (nbd_extent_callback){ .callback = print_extents }, 0);

	if (failed)
		fprintf(stderr, "nbd-contexts: %s\n", nbd_get_error());
	nbd_close(nbd);
	return failed;
}
