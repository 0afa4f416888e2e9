/* What to say to someone who has typed the words of LVM, mdadm or ZFS. Each gives NULL for others.
 */
#pragma once

#include "cli/command/command.h"

/* Our command for theirs, such as "volume create" for lvcreate. `second` may be NULL. */
const char *foreign_command(const char *first, const char *second);

/* A clause of advice for an option, such as -L, that the command does not have. */
const char *foreign_option(const struct invocation *invocation, const char *option);

/* The same for an operand: a kind of vdev, or a property=value. */
const char *foreign_vdev(const char *word);
const char *foreign_property(const char *word);
