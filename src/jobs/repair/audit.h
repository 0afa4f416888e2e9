/* Verifying everything in one segment, and naming what is lost. Scrub and check share this. */
#pragma once

#include "jobs/job.h"

struct audit {
	/* Called for live blocks that cannot be had. The layer is held. */
	void (*lost)(void *context, const struct layer *layer, uint64_t address,
		     struct extent extent);
	void *context;

	struct round *round;	 /* to give way to users; may be NULL */
	const bool *interrupted; /* ends it early; may be NULL */

	uint32_t wrong_by_column[MAX_WIDTH];
	uint64_t wrong_blocks; /* on the members, and repairable */
	uint64_t lost_blocks;
	bool unindexed; /* some entries or checksums are unreadable, so more may be lost */
};

/* The caller keeps the segment pinned, and its columns in place. Waits. */
void audit_segment(struct volume_set *set, struct segment *segment, struct audit *audit);
