/*
 * The format grows: operators turn on features of the simulator's own, and set extension records.
 * What was answered must be in the drives' labels, and must outlast every restart and salvage.
 */
#pragma once

#include "drive.h"
#include "script.h"

void growth_begin(void);

/* Steps. They wait. */
void growth_enable_feature(struct step *step);
void growth_set_extension(struct step *step);

/* From the ledger. */
void growth_submitted(const struct drive *drive, const struct device_io *io);
void growth_landed(const struct drive *drive, const struct device_io *io, int result,
		   uint64_t covered);

/* Whether a salvage found no root, and made one up. */
bool growth_root_is_invented(void);

/* After a start or a drive's return: checks that nothing answered is lost. */
void growth_audit(void);
