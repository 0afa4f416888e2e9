/*
 * The paged catalog. A page holds records, each a layer and the volume or snapshot whose top it is.
 * An index lists pages, and the manifest lists the indexes. Neither has any order.
 */
#pragma once

#include "format/catalog.h"

#define CATALOG_COUNT_BYTES 2 /* with which both kinds of block start */
#define CATALOG_PAGE_BYTES (BLOCK_PAYLOAD_BYTES - CATALOG_COUNT_BYTES)
#define CATALOG_INDEX_PAGES (CATALOG_PAGE_BYTES / LOCATION_BYTES)
#define CATALOG_MOST_INDEXES 4096
#define CATALOG_FIGURE_UNKNOWN UINT64_MAX

struct catalog_record {
	struct layer_description layer;
	bool has_volume;
	struct volume_description volume;
	uint64_t referenced_blocks, exclusive_blocks; /* of the volume, if they are known */
};

/* Of the record of a layer with this volume, or with NULL of one that has none. */
uint32_t catalog_record_bytes(const struct volume_description *volume);
void catalog_record_code(struct codec *codec, struct catalog_record *record);

/* Each writes the count and returns it, or returns the count that it reads. It is never 0. */
uint32_t catalog_page_code_count(struct codec *codec, uint32_t records);
uint32_t catalog_index_code_count(struct codec *codec, uint32_t pages);
location_t catalog_index_code_location(struct codec *codec, location_t location);
