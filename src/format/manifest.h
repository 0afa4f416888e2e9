/* The top of a checkpoint: one string of bytes, cut into the payloads of as many blocks as it
 * needs. */
#pragma once

#include "format/catalog.h"
#include "format/logbook.h"
#include "format/shape.h"

struct manifest_counts {
	uint32_t metadata_segments;
	uint32_t table_pages;
	uint32_t grants;
	uint32_t layers;
	uint32_t layers_with_frames; /* only for a bound on its size */
	uint32_t volumes;
	uint32_t object_ranges; /* only the first release lists them; others pack them as hints */
	uint32_t extension_lists, extension_bytes; /* the second is of all their records */
	uint32_t logbook_bytes;
	uint32_t catalog_indexes; /* if there are any, the layers and volumes are in their pages */
	uint32_t hint_bytes;
};

/* Of a volume, a layer or a segment. It is never empty. */
struct owned_extensions {
	struct extension_owner owner;
	struct extensions list;
};

struct manifest {
	uint64_t next_serial;
	uint64_t next_sequence;
	uint32_t next_id;
	bool clean; /* the pool stopped here, so nothing follows */

	struct manifest_counts counts;
	struct segment_description
		*metadata_segments; /* the table, which lies in them, omits them */
	location_t *table_pages;    /* a hole for a page with no segment */
	struct column *grants;	    /* the only zones in which newer segments can be */
	struct layer_description *layers;
	struct volume_description *volumes;
	struct object_range *object_ranges; /* by volume, then address */
	struct owned_extensions *extension_lists;
	uint8_t logbook[LOGBOOK_MOST_HEAD_BYTES]; /* its head */
	location_t *catalog_indexes;
	uint8_t *hints; /* packed; manifest_allocate() leaves this to its caller */
};

/* Gives a zeroed manifest room for `counts`. Returns 0 or -ENOMEM. */
int manifest_allocate(struct manifest *manifest, const struct manifest_counts *counts);
void manifest_free(struct manifest *manifest);

/* No manifest within these counts takes more. */
size_t manifest_most_bytes(const struct manifest_counts *counts);

void manifest_encode(struct manifest *manifest, void *bytes, size_t count);

/* Returns 0, -EBADMSG or -ENOMEM. The caller frees the manifest in every case. */
int manifest_decode(struct manifest *manifest, const void *bytes, size_t count);
