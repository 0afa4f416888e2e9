/* What other commands need of encryption. */
#pragma once

#include "daemon/commands/target.h"

/* As pool_create_volume(), with a new key if the request asks for one; the volume is then unlocked.
 */
int volume_keys_create(struct call *call, const struct target *target,
		       const struct volume_design *design);
