/* The host: how it is told from others that share its drives, and how many processors it has. */
#pragma once

#include "util/base.h"

#define MACHINE_TEXT_BYTES 64

/* Both are printable ASCII with no spaces. */
struct machine {
	char id[MACHINE_TEXT_BYTES];
	char name[MACHINE_TEXT_BYTES]; /* for people; two hosts may have the same */
};

/*
 * Takes the id from `id_file`, or else from /etc/machine-id. A host with neither gets the id of its
 * boot, and so passes for another host once it has rebooted. Blocks.
 */
void machine_identify(const char *id_file, struct machine *machine);

/* Those that this process may keep busy, by its affinity and its control groups' quotas. */
uint32_t machine_processors(void);

/* The least quota from the control group `group` up to `root`, in whole processors. */
uint32_t machine_quota(const char *root, const char *group);

bool machine_is_same(const struct machine *a, const struct machine *b);

struct machine_phrase {
	char text[2 * MACHINE_TEXT_BYTES + 32];
};

/* "host NAME (machine id ID)", or "another host" for a zeroed one. */
struct machine_phrase machine_describe(const struct machine *machine);
