/* On its own, so that a parser can check names without linking the engine. */
#include <ctype.h>
#include <string.h>

#include "pool/pool.h"

int pool_check_name(const char *what, const char *name, struct error *error)
{
	/* Snapshots are often named for a time. */
	const bool colons = strcmp(what, "snapshot") == 0;
	const size_t length = name ? strlen(name) : 0;
	bool valid = length && length < NAME_BYTES && name[0] != '-' && name[0] != '.';

	for (size_t i = 0; valid && i < length; i++)
		valid = isascii(name[i]) && (isalnum((unsigned char)name[i]) ||
					     strchr(colons ? "_-.+:" : "_-.+", name[i]));
	if (valid)
		return 0;
	return error_set(
		error, -EINVAL,
		"that is not a valid %s name; use 1 to %u letters, digits and the signs _ - . +%s, starting with neither - nor .",
		what, NAME_BYTES - 1, colons ? " :" : "");
}
