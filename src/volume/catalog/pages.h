/*
 * The catalog in pages, so that a checkpoint writes only what has changed. Each layer has a record,
 * with its volume if it has one, in some page; each page is listed by an index. Like the pages of a
 * map they are written copy-on-write, and keep the segments' accounts.
 *
 * Whatever changes a description calls layer_touch(). A small pool has no pages: its manifest holds
 * the whole catalog, as in the first release. Nothing here waits.
 */
#pragma once

#include "format/catalog_page.h"
#include "util/list.h"

struct layer;
struct volume_set;

/* What pages and indexes have in common. */
struct catalog_block {
	struct list link;    /* in the catalog's `dirty`, `frozen` or `outdated`; or in none */
	location_t location; /* a hole while it is dirty */
	struct catalog_index *index; /* NULL for an index itself */
	struct list members;	     /* an index's pages, or a page's layers */
	uint32_t count;
};

struct catalog_index {
	struct catalog_block block;
	struct list sibling_link;
};

struct catalog_page {
	struct catalog_block block;
	struct list sibling_link, roomy_link;
	uint32_t bytes;
	uint32_t counted_in; /* the last count that met it */
	bool outdated;	     /* since it was last frozen */
};

/* A layer's place in the catalog, and what was last written there. */
struct catalog_entry {
	struct catalog_page *page; /* NULL until its first checkpoint */
	struct list link;
	uint32_t bytes;
	uint32_t checksum; /* for catalog_find_unsaved() */
	bool converting, note_stale, has_exclusive;
	uint64_t saved_at; /* by the maps' clock */
};

struct catalog {
	bool paged;
	uint32_t most_members; /* of a block, if tests want fewer than fit */
	struct list indexes;
	struct list dirty, frozen;
	struct list outdated; /* pages that lack only what can wait */
	struct list roomy;    /* pages that may have room for a record */
	uint32_t index_count, page_count, dirty_count;
	uint32_t counts;
};

void catalog_init(struct catalog *catalog);
void catalog_free(struct catalog *catalog);
void catalog_limit_members(struct volume_set *set, uint32_t most);

/* From now on the catalog is written in pages. */
void catalog_begin_paging(struct volume_set *set);
bool catalog_is_paged(const struct volume_set *set);
uint32_t catalog_index_count(const struct volume_set *set);
/* Pages and indexes together. */
uint32_t catalog_block_count(const struct volume_set *set);

/* To count the pages that some layers are in: the second says whether it has met another. */
void catalog_begin_count(struct volume_set *set);
bool catalog_count_page(const struct layer *layer);

/*
 * For a change that a crash may undo with no harm: a note that is written, a conversion that has
 * ended, a figure that is known. Each checkpoint takes only so many of these.
 */
void catalog_outdate(struct layer *layer);
void catalog_forget(struct layer *layer);

/* Leaves a changed record, of so many bytes, in a dirty page that has room for it; or -ENOMEM. */
int catalog_lodge(struct layer *layer, uint32_t bytes);
void catalog_dirty_outdated(struct volume_set *set, uint32_t most);
/* Of a frozen catalog. */
void catalog_list_indexes(const struct volume_set *set, location_t *locations);
/* Once it is known whether the checkpoint became durable. */
void catalog_settle(struct volume_set *set, bool durable);

/* Dirties the blocks that lie in a segment, taking one from `*budget` for each. */
void catalog_rewrite(struct volume_set *set, uint32_t segment, uint32_t *budget);
void catalog_each_block(const struct volume_set *set,
			void (*visit)(void *context, location_t location), void *context);

/* For loading. The first two take over a new, zeroed allocation. */
void catalog_adopt_index(struct volume_set *set, struct catalog_index *index, location_t location);
void catalog_adopt_page(struct volume_set *set, struct catalog_index *index,
			struct catalog_page *page, location_t location);
void catalog_enter(struct layer *layer, struct catalog_page *page, uint32_t bytes);
