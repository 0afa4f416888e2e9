#include "cli/noun_table.h"

#include <string.h>

#include "cli/nouns/nouns.h"

const struct noun *const noun_table[] = {
	&pool_noun,   &volume_noun, &device_noun,  &group_noun, &image_noun,
	&daemon_noun, &config_noun, &metrics_noun, NULL,
};

const struct noun *noun_table_find(const char *name)
{
	const struct noun *const *noun = noun_table;

	while (*noun && strcmp((*noun)->name, name) != 0)
		noun++;
	return *noun;
}
