/* Gives each request a task. The rest of this module's interface is request.h. */
#pragma once

#include "volume/volume.h"

void dispatch_init(struct volume_set *set);
