#include "format/manifest.h"

#include "format/catalog_page.h"
#include "runtime/platform.h"

#define HEADING_BYTES 45
#define METADATA_SEGMENT_MOST_BYTES DESCRIPTION_BYTES(MAX_PARITY + 1)
#define GRANT_BYTES 5
#define EXTENSION_COUNT_BYTES 4
#define INDEX_COUNT_BYTES 4
#define LOGBOOK_LENGTH_BYTES 4
#define HINTS_LENGTH_BYTES 4
#define MOST_LISTED_RANGES 8192
#define EXTENSION_OWNER_BYTES 7 /* with the length of the list */

static void *allocate_array(uint32_t count, size_t element_bytes)
{
	return platform_allocate(max_u32(count, 1) * element_bytes);
}

/* Most pools have none. */
static int allocate_extension_lists(struct manifest *manifest, uint32_t count)
{
	if (!count)
		return 0;
	manifest->extension_lists = allocate_array(count, sizeof(struct owned_extensions));
	return manifest->extension_lists ? 0 : -ENOMEM;
}

static int allocate_catalog_indexes(struct manifest *manifest, uint32_t count)
{
	if (!count)
		return 0;
	manifest->catalog_indexes = allocate_array(count, sizeof(location_t));
	return manifest->catalog_indexes ? 0 : -ENOMEM;
}

int manifest_allocate(struct manifest *manifest, const struct manifest_counts *counts)
{
	manifest->metadata_segments =
		allocate_array(counts->metadata_segments, sizeof(struct segment_description));
	manifest->table_pages = allocate_array(counts->table_pages, sizeof(location_t));
	manifest->grants = allocate_array(counts->grants, sizeof(struct column));
	manifest->layers = allocate_array(counts->layers, sizeof(struct layer_description));
	manifest->volumes = allocate_array(counts->volumes, sizeof(struct volume_description));
	manifest->object_ranges =
		allocate_array(counts->object_ranges, sizeof(struct object_range));
	if (!manifest->object_ranges || !manifest->metadata_segments || !manifest->table_pages ||
	    !manifest->grants || !manifest->layers || !manifest->volumes)
		return -ENOMEM;
	return allocate_extension_lists(manifest, counts->extension_lists)
		       ?: allocate_catalog_indexes(manifest, counts->catalog_indexes);
}

void manifest_free(struct manifest *manifest)
{
	platform_free(manifest->metadata_segments);
	platform_free(manifest->table_pages);
	platform_free(manifest->grants);
	platform_free(manifest->layers);
	platform_free(manifest->volumes);
	platform_free(manifest->object_ranges);
	platform_free(manifest->extension_lists);
	platform_free(manifest->catalog_indexes);
	platform_free(manifest->hints);
	*manifest = (struct manifest){ 0 };
}

static size_t bytes_without_segments(const struct manifest_counts *counts)
{
	return HEADING_BYTES + (size_t)counts->table_pages * LOCATION_BYTES +
	       (size_t)counts->grants * GRANT_BYTES +
	       (size_t)counts->layers * LAYER_DESCRIPTION_BYTES +
	       (size_t)counts->layers_with_frames * LAYER_FRAMES_BYTES +
	       (size_t)counts->volumes * VOLUME_DESCRIPTION_BYTES +
	       (size_t)counts->object_ranges * OBJECT_RANGE_BYTES;
}

/* A part may be left out only if it is empty, and so are all that follow it. */
static size_t bytes_of_tail(const struct manifest_counts *counts)
{
	size_t bytes = counts->hint_bytes ? HINTS_LENGTH_BYTES + counts->hint_bytes : 0;

	if (bytes || counts->catalog_indexes)
		bytes += INDEX_COUNT_BYTES + (size_t)counts->catalog_indexes * LOCATION_BYTES;
	if (bytes || counts->logbook_bytes)
		bytes += LOGBOOK_LENGTH_BYTES + counts->logbook_bytes;
	if (bytes || counts->extension_lists)
		bytes += EXTENSION_COUNT_BYTES +
			 (size_t)counts->extension_lists * EXTENSION_OWNER_BYTES +
			 counts->extension_bytes;
	return bytes;
}

size_t manifest_most_bytes(const struct manifest_counts *counts)
{
	return bytes_without_segments(counts) + bytes_of_tail(counts) +
	       (size_t)counts->metadata_segments * METADATA_SEGMENT_MOST_BYTES;
}

static void code_heading(struct codec *codec, struct manifest *manifest)
{
	struct manifest_counts *const counts = &manifest->counts;

	CODEC_FIELD(codec, manifest->next_serial, 8);
	CODEC_FIELD(codec, manifest->next_sequence, 8);
	CODEC_FIELD(codec, manifest->next_id, 4);
	CODEC_FIELD(codec, manifest->clean, 1);
	CODEC_FIELD(codec, counts->metadata_segments, 4);
	CODEC_FIELD(codec, counts->table_pages, 4);
	CODEC_FIELD(codec, counts->grants, 4);
	CODEC_FIELD(codec, counts->layers, 4);
	CODEC_FIELD(codec, counts->volumes, 4);
	CODEC_FIELD(codec, counts->object_ranges, 4);
	/* The counts size allocations, so each must be backed by bytes. */
	codec_require(codec,
		      bytes_without_segments(counts) + counts->metadata_segments * (size_t)64 <=
			      codec->room);
	codec_require(codec, counts->volumes <= MAX_UNPAGED_VOLUMES + MAX_UNPAGED_SNAPSHOTS &&
				     counts->object_ranges <= MOST_LISTED_RANGES &&
				     counts->table_pages <= MAX_SEGMENTS / TABLE_PAGE_SEGMENTS + 1);
}

static void code_lists(struct codec *codec, struct manifest *manifest)
{
	const struct manifest_counts *const counts = &manifest->counts;

	for (uint32_t i = 0; i < counts->metadata_segments; i++) {
		const struct shape *const shape = &manifest->metadata_segments[i].shape;

		description_code(codec, &manifest->metadata_segments[i]);
		codec_require(codec, shape->id && shape->placement.role == SEGMENT_METADATA &&
					     shape->parity.data == 1);
	}
	for (uint32_t i = 0; i < counts->table_pages; i++)
		CODEC_FIELD(codec, manifest->table_pages[i], LOCATION_BYTES);
	for (uint32_t i = 0; i < counts->grants; i++) {
		CODEC_FIELD(codec, manifest->grants[i].slot, 1);
		CODEC_FIELD(codec, manifest->grants[i].zone, 4);
		codec_require(codec, manifest->grants[i].slot < MAX_MEMBERS);
	}
	for (uint32_t i = 0; i < counts->layers; i++) {
		layer_description_code(codec, &manifest->layers[i]);
		codec_require(codec,
			      manifest->layers[i].id < manifest->next_id &&
				      (!i || manifest->layers[i].id > manifest->layers[i - 1].id));
	}
	for (uint32_t i = 0; i < counts->volumes; i++)
		volume_description_code(codec, &manifest->volumes[i]);
	for (uint32_t i = 0; i < counts->object_ranges; i++) {
		struct object_range *const range = &manifest->object_ranges[i];

		object_range_code(codec, range);
		codec_require(codec, !i || object_range_precedes(range - 1, range->volume,
								 range->address));
	}
}

/* These follow all the rest, where a manifest that has none has zeroes, or ends. */
static void code_extension_count(struct codec *codec, struct manifest_counts *counts)
{
	if (codec->room - codec->used >= EXTENSION_COUNT_BYTES || counts->extension_lists)
		CODEC_FIELD(codec, counts->extension_lists, EXTENSION_COUNT_BYTES);
	codec_require(codec, counts->extension_lists <= counts->volumes + MAX_EXTENDED_PARTS);
}

static void code_extension_lists(struct codec *codec, struct manifest *manifest)
{
	manifest->counts.extension_bytes = 0;
	for (uint32_t i = 0; i < manifest->counts.extension_lists && !codec->failed; i++) {
		struct owned_extensions *const owned = &manifest->extension_lists[i];

		CODEC_FIELD(codec, owned->owner.kind, 1);
		CODEC_FIELD(codec, owned->owner.id, 4);
		extensions_code(codec, &owned->list);
		codec_require(codec, owned->owner.kind >= EXTENSION_OF_VOLUME &&
					     owned->owner.kind <= EXTENSION_OF_SEGMENT &&
					     owned->list.bytes);
		manifest->counts.extension_bytes += owned->list.bytes;
	}
}

static void code_logbook(struct codec *codec, struct manifest *manifest)
{
	struct manifest_counts *const counts = &manifest->counts;

	if (codec->room - codec->used >= LOGBOOK_LENGTH_BYTES || counts->logbook_bytes)
		CODEC_FIELD(codec, counts->logbook_bytes, LOGBOOK_LENGTH_BYTES);
	if (codec_require(codec, counts->logbook_bytes <= sizeof(manifest->logbook)))
		codec_bytes(codec, manifest->logbook, counts->logbook_bytes);
}

static void code_index_count(struct codec *codec, struct manifest_counts *counts)
{
	if (codec->room - codec->used >= INDEX_COUNT_BYTES || counts->catalog_indexes)
		CODEC_FIELD(codec, counts->catalog_indexes, INDEX_COUNT_BYTES);
	codec_require(codec,
		      counts->catalog_indexes <= CATALOG_MOST_INDEXES &&
			      (!counts->catalog_indexes || (!counts->layers && !counts->volumes)));
}

static void code_indexes(struct codec *codec, struct manifest *manifest)
{
	for (uint32_t i = 0; i < manifest->counts.catalog_indexes; i++)
		manifest->catalog_indexes[i] =
			catalog_index_code_location(codec, manifest->catalog_indexes[i]);
}

static void code_hints_length(struct codec *codec, struct manifest_counts *counts)
{
	if (codec->room - codec->used >= HINTS_LENGTH_BYTES || counts->hint_bytes)
		CODEC_FIELD(codec, counts->hint_bytes, HINTS_LENGTH_BYTES);
	codec_require(codec, counts->hint_bytes <= codec->room - codec->used);
}

void manifest_encode(struct manifest *manifest, void *bytes, size_t count)
{
	struct codec codec = codec_writer(bytes, count);

	code_heading(&codec, manifest);
	code_lists(&codec, manifest);
	code_extension_count(&codec, &manifest->counts);
	code_extension_lists(&codec, manifest);
	code_logbook(&codec, manifest);
	code_index_count(&codec, &manifest->counts);
	code_indexes(&codec, manifest);
	code_hints_length(&codec, &manifest->counts);
	if (manifest->counts.hint_bytes)
		codec_bytes(&codec, manifest->hints, manifest->counts.hint_bytes);
	ASSERT(!codec.failed);
}

int manifest_decode(struct manifest *manifest, const void *bytes, size_t count)
{
	struct codec codec = codec_reader(bytes, count);

	*manifest = (struct manifest){ 0 };
	code_heading(&codec, manifest);
	if (codec.failed)
		return -EBADMSG;
	if (manifest_allocate(manifest, &manifest->counts))
		return -ENOMEM;
	code_lists(&codec, manifest);
	code_extension_count(&codec, &manifest->counts);
	if (codec.failed)
		return -EBADMSG;
	if (allocate_extension_lists(manifest, manifest->counts.extension_lists))
		return -ENOMEM;
	code_extension_lists(&codec, manifest);
	code_logbook(&codec, manifest);
	code_index_count(&codec, &manifest->counts);
	if (codec.failed)
		return -EBADMSG;
	if (allocate_catalog_indexes(manifest, manifest->counts.catalog_indexes))
		return -ENOMEM;
	code_indexes(&codec, manifest);
	code_hints_length(&codec, &manifest->counts);
	if (codec.failed || !manifest->counts.hint_bytes)
		return codec_result(&codec);
	manifest->hints = platform_allocate(manifest->counts.hint_bytes);
	if (!manifest->hints)
		return -ENOMEM;
	codec_bytes(&codec, manifest->hints, manifest->counts.hint_bytes);
	return codec_result(&codec);
}
