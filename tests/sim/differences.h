/* Judging the differences between two snapshots by what they read as. */
#pragma once

#include "client.h"
#include "script.h"

/* From another snapshot of the same layout, or else from an empty volume. Waits. */
void differences_check(struct subject *newer, struct step *step);
