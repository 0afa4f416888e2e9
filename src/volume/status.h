/* REQUEST_STATUS: which parts of a volume hold data, or have changed since a snapshot. */
#pragma once

#include "volume/volume.h"

/* Waits. */
int status_serve(struct volume *volume, struct request *request);
