/* Runs a target on the given files without libFuzzer. With no files, lists the targets. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "targets.h"

/* The buffer is no longer than the input, so that ASan sees any overrun. */
static bool replay(const char *path)
{
	FILE *const file = fopen(path, "rb");
	struct stat status;
	uint8_t *bytes = NULL;
	bool loaded;

	if (!file)
		return false;
	loaded = fstat(fileno(file), &status) == 0 &&
		 (bytes = malloc(max_u64(status.st_size, 1))) &&
		 fread(bytes, 1, status.st_size, file) == (size_t)status.st_size;
	fclose(file);
	if (loaded)
		LLVMFuzzerTestOneInput(bytes, status.st_size);
	free(bytes);
	return loaded;
}

int main(int argc, char **argv)
{
	for (size_t i = 0; argc == 1 && fuzz_target_name(i); i++)
		puts(fuzz_target_name(i));
	for (int i = 1; i < argc; i++) {
		if (!replay(argv[i])) {
			perror(argv[i]);
			return EXIT_FAILURE;
		}
	}
	return EXIT_SUCCESS;
}
