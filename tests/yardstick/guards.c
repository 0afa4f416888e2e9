#include "guards.h"

#include <string.h>

#include "util/base.h"

/* Each is a little short of today's figure, so that it fails when that gets worse. */
static const struct guard {
	const char *part, *what;
	double value;
} guards[] = {
	{ "overwrites-archive", "bytes moved", 61 },
	{ "overwrites-archive", "the user's rate", 360 },
	{ "overwrites-archive", "bytes written", 2.0 },
	{ "overwrites-disks", "bytes moved", 33 },
	{ "overwrites-disks", "the user's rate", 52 },
	{ "overwrites-disks", "bytes written", 6.6 },
	{ "overwrites-flash", "the user's rate", 1300 },
	{ "overwrites-flash", "bytes written", 2.3 },
	{ "overwrites-zns", "bytes moved", 65 },
	{ "overwrites-zns", "the user's rate", 700 },
	{ "overwrites-zns", "bytes written", 3.2 },
	{ "overwrites-mixed", "the user's rate", 1300 },
	{ "overwrites-mixed", "bytes written", 2.0 },
	{ "bystander-aged", "a flash volume's rate", 65 },
	{ "bystander-aged", "while one is rebuilt", 78 },
};

double guards_find(const char *part, const char *what)
{
	what += strspn(what, " ");
	for (const struct guard *guard = guards; guard < guards + ARRAY_COUNT(guards); guard++)
		if (!strcmp(guard->part, part) && !strncmp(guard->what, what, strlen(guard->what)))
			return guard->value;
	return NO_LIMIT;
}
