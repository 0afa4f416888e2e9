/* Keeping a description of each volume among the data, for salvage. Both wait. */
#pragma once

#include "volume/volume.h"

int note_write(struct volume_set *set, const struct volume_description *description);

/* Tells salvage that whatever it finds of a volume was removed. */
int note_erase(struct volume_set *set, const struct volume_description *description);
