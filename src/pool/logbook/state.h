/*
 * A pool's logbook in memory. history.c keeps the events and commands, keeper.c the report of
 * losses, scrubber.c the scrubs, and pages.c puts them all in checkpoints.
 */
#pragma once

#include "format/logbook.h"
#include "util/error.h"
#include "volume/loss/report.h"

struct pool;

struct logbook_page {
	location_t location; /* a hole until a checkpoint gives it one */
	bool dirty;
	bool frozen; /* in the checkpoint under way */

	/* Of a page of history. */
	uint8_t *payload;
	size_t used_bytes;
};

struct logbook_pages {
	struct logbook_page *pages;
	uint32_t count;
};

/* How far the logbook had come at some moment. */
struct logbook_stamp {
	uint64_t checkpoint; /* its number, if it is of one */
	uint64_t entries, loss_changes, errors;
};

struct keeper {
	struct countdown tasks;
	bool started, stopping, probing;
	bool review_due, review_awaited;
	uint64_t reviews_begun, reviews_done;
	uint64_t reviewed_changes, reviewed_findings; /* of the list, when the last review began */
	uint32_t checked_membership;
	struct loss_report report;
	struct condition asked;
};

struct scrubber {
	struct scrub_record record;
	bool working;	  /* its task exists */
	bool interrupted; /* that is to drop the pass that it is in */
	uint64_t ends;
	struct error outcome; /* of the last to end */
};

struct logbook {
	struct logbook_pages parts[LOGBOOK_PARTS];
	struct logbook_page pages[LOGBOOK_MOST_PAGES]; /* which the parts share out */
	uint64_t entries;			       /* the number of the newest */
	struct logbook_stamp frozen, saved;
	uint64_t paged_loss_changes; /* as of the pages of losses */
	struct keeper keeper;
	struct scrubber scrubber;
	struct condition changed; /* a save, a probe, a review or a scrub has ended */
};
