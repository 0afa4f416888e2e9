/*
 * The "Rules that keep data" of docs/design.md, checked at the moment that one is broken. A missing
 * flush then fails the run at once, with no need of a power cut that happens to drop the write.
 */
#pragma once

#include "ledger.h"
#include "store/mark.h"

void rules_begin(void);
void rules_begin_life(void);

/* From the ledger, which has read a write's header by then, and not yet forgotten a reset zone. */
void rules_submitted(const struct drive *drive, const struct device_io *io);
void rules_landed(const struct drive *drive, const struct device_io *io, int result,
		  uint64_t covered);
void rules_closed(const struct drive *drive);
void rules_column_rebuilt(const struct ledger_segment *segment, const struct drive *drive,
			  uint32_t zone);
void rules_root_written(const void *block, const struct uuid *pool);
void rules_footer_written(const struct ledger_segment *segment, const void *block);

/* From the engine's marks. `entry` may be NULL. */
void rules_marked(enum mark mark, const struct entry *entry, uint32_t id);

/* From the clients: a flush that began at that moment has succeeded. */
void rules_flush_answered(uint64_t moment);
/* Or a change to the catalog. */
void rules_catalog_changed(uint64_t moment);
/* Or a scrub or a renaming of the pool. */
void rules_labels_renewed(uint64_t moment, const char *what);
/* Or a start, for writing. */
void rules_start_answered(void);
/* Or a call that promises to be durable when it returns. */
void rules_call_answered(uint64_t moment, const char *what);
