/*
 * What the engine must hold while it works: a pin on a segment that it reads or fills, a place in
 * the list of reads, a count on a member whose zone it has. Without a hold the harm comes only if a
 * checkpoint frees the thing at that very moment, so these checks ask for the hold itself.
 */
#pragma once

#include "ledger.h"
#include "store/mark.h"

void holds_submitted(const struct drive *drive, const struct device_io *io);
void holds_marked(enum mark mark, const struct entry *entry, uint32_t segment);
