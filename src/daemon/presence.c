#include "daemon/presence.h"

#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "runtime/loop.h"

static int is_gone(void *argument)
{
	const struct known_member *const member = argument;
	char path[64];

	snprintf(path, sizeof(path), "/sys/dev/block/%u:%u", major(member->number),
		 minor(member->number));
	return access(path, F_OK) != 0 && errno == ENOENT;
}

/* A drive that sysfs does not show in the first place, as in some containers, is not watched. */
static int look_up_number(void *argument)
{
	struct known_member *const member = argument;
	struct stat status;

	if (member->path && stat(member->path, &status) == 0 && S_ISBLK(status.st_mode))
		member->number = status.st_rdev;
	if (is_gone(member))
		member->number = 0;
	return 0;
}

void presence_note_drives(struct known_pool *known)
{
	for (uint32_t i = 0; i < known->member_count; i++)
		loop_offload(look_up_number, &known->members[i]);
}

void presence_check(void)
{
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known)) {
		for (uint32_t i = 0; known->pool && i < known->member_count; i++) {
			struct known_member *const member = &known->members[i];

			if (member->number && loop_offload(is_gone, member) > 0) {
				member->number = 0;
				pool_notice_removal(known->pool, &member->uuid);
			}
		}
	}
}
