/*
 * Gives each request a task. When tasks are short, volumes take turns, and each may have a few
 * whatever the others hold. The rest of this module's interface is request.h.
 */
#pragma once

#include "volume/volume.h"

void dispatch_init(struct volume_set *set);
void dispatch_init_volume(struct volume *volume);
