/* `pool dump`: the on-disk structures as a tree, in the words of docs/format.md. */
#include <stdio.h>

#include "pool/extensions.h"
#include "pool/offline.h"
#include "pool/recovery/assemble.h"
#include "runtime/platform.h"
#include "segment/read/index.h"

static void dump_uuid(struct dump_sink *sink, const char *name, const struct uuid *uuid)
{
	char text[40], *at = text;

	for (size_t i = 0; i < sizeof(uuid->bytes); i++)
		at += snprintf(at, 4, i >= 4 && i <= 10 && i % 2 == 0 ? "-%02x" : "%02x",
			       uuid->bytes[i]);
	sink->text(sink, name, text);
}

static void dump_parity(struct dump_sink *sink, const char *name, struct parity parity)
{
	char text[8];

	snprintf(text, sizeof(text), "%u+%u", parity.data, parity.redundancy);
	sink->text(sink, name, text);
}

static void dump_location(struct dump_sink *sink, const char *name, location_t location)
{
	char text[32];

	if (location_is_data(location))
		snprintf(text, sizeof(text), "%u:%u", location_segment(location),
			 location_position(location));
	else if (location_segment(location))
		snprintf(text, sizeof(text), "%u:zero", location_segment(location));
	else
		snprintf(text, sizeof(text), "%s", location == LOCATION_HOLE ? "hole" : "lost");
	sink->text(sink, name, text);
}

/* Values are in hexadecimal, by tag. */
static void dump_extensions(struct dump_sink *sink, const struct extensions *list)
{
	if (!list || !list->bytes)
		return;
	sink->begin(sink, "extensions", false);
	for (struct extension record = { 0 }; extensions_next(list, &record);) {
		char tag[8], value[2 * EXTENSIONS_MOST_BYTES + 1] = "";

		snprintf(tag, sizeof(tag), "%u", record.tag);
		for (size_t i = 0; i < record.bytes; i++)
			snprintf(value + 2 * i, 3, "%02x", ((const uint8_t *)record.value)[i]);
		sink->text(sink, tag, value);
	}
	sink->end(sink);
}

static void dump_owner(struct dump_sink *sink, const struct findings *found)
{
	const struct owner owner = findings_owner(found, 1);

	sink->begin(sink, "owner", false);
	sink->text(sink, "state", owner_state_name(owner.state));
	sink->text(sink, "host", owner.machine.id);
	sink->text(sink, "host_name", owner.machine.name);
	sink->number(sink, "last_beat", max_u64(found->beats[0], found->beats[1]));
	sink->end(sink);
}

static void dump_label(struct dump_sink *sink, const struct findings *found)
{
	static const char *const classes[] = { "compatible", "read-only-compatible",
					       "incompatible" };
	const struct label *const label = &found->label;

	sink->begin(sink, NULL, false);
	sink->text(sink, "path", found->device->path);
	sink->text(sink, "pool", label->pool_name);
	dump_uuid(sink, "pool_uuid", &found->pool);
	dump_uuid(sink, "uuid", &label->device);
	sink->number(sink, "slot", label->slot);
	sink->text(sink, "kind", device_kind_name(label->kind));
	sink->number(sink, "zone_size_blocks", label->zone_size_blocks);
	sink->number(sink, "write_unit_blocks", label->write_unit_blocks);
	sink->number(sink, "intact_labels", found->labels);
	sink->number(sink, "root_generation", found->root.generation);
	dump_owner(sink, found);
	sink->begin(sink, "features", false);
	for (uint32_t i = 0; i < label->features.count; i++)
		sink->text(sink, label->features.entries[i].name,
			   classes[label->features.entries[i].class]);
	sink->end(sink);
	sink->end(sink);
}

static void dump_membership(struct dump_sink *sink, const struct membership *membership)
{
	sink->number(sink, "spare_percent", membership->spare_percent);
	sink->number(sink, "cache_copies", membership->cache_copies);
	sink->begin(sink, "groups", true);
	for (uint32_t index = 0; index < MAX_GROUPS; index++) {
		if (!membership->groups[index].name[0])
			continue;
		sink->begin(sink, NULL, false);
		sink->number(sink, "index", index);
		sink->text(sink, "name", membership->groups[index].name);
		dump_parity(sink, "parity", membership->groups[index].parity);
		sink->end(sink);
	}
	sink->end(sink);
	sink->begin(sink, "members", true);
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++) {
		const struct member_description *const member = &membership->members[slot];

		if (member->state == MEMBER_VACANT)
			continue;
		sink->begin(sink, NULL, false);
		sink->number(sink, "slot", slot);
		dump_uuid(sink, "uuid", &member->uuid);
		sink->text(sink, "state", member_state_name(member->state));
		sink->number(sink, "group", member->group);
		sink->number(sink, "zones", member->zone_count);
		sink->number(sink, "zone_capacity_blocks", member->zone_capacity_blocks);
		sink->end(sink);
	}
	sink->end(sink);
}

static void dump_root(struct dump_sink *sink, const struct root *root)
{
	sink->begin(sink, "root", false);
	sink->number(sink, "generation", root->generation);
	sink->number(sink, "time", root->wall_seconds);
	sink->number(sink, "destaged_until", root->destaged_until);
	sink->number(sink, "settled_features", root->settled_features);
	dump_extensions(sink, &root->extensions);
	dump_membership(sink, &root->membership);
	sink->begin(sink, "manifest", true);
	for (uint32_t i = 0; i < root->run_count; i++) {
		sink->begin(sink, NULL, false);
		dump_location(sink, "location",
			      location_make(root->runs[i].shape.id, root->runs[i].position));
		sink->number(sink, "blocks", root->runs[i].blocks);
		sink->end(sink);
	}
	sink->end(sink);
	sink->end(sink);
}

static void dump_entries(struct dump_sink *sink, struct store *store, struct segment *segment)
{
	struct entry_list list = { 0 };

	index_entries(store, segment, &list);
	sink->begin(sink, "entries", true);
	for (size_t i = 0; i < list.count; i++) {
		sink->begin(sink, NULL, false);
		sink->text(sink, "kind",
			   list.entries[i].kind == ENTRY_DATA	 ? "data"
			   : list.entries[i].kind == ENTRY_FRAME ? "frame"
								 : "zero");
		sink->number(sink, "sequence", list.entries[i].sequence);
		sink->number(sink, "branch", list.entries[i].branch);
		sink->number(sink, "address", list.entries[i].address);
		sink->number(sink, "blocks", list.entries[i].blocks);
		sink->number(sink, "position", list.entries[i].position);
		if (list.entries[i].kind == ENTRY_FRAME) {
			sink->number(sink, "offset",
				     slot_first_grain(list.entries[i].slot) * GRAIN_BYTES);
			sink->number(sink, "bytes",
				     slot_grains(list.entries[i].slot) * GRAIN_BYTES);
			sink->number(sink, "live", list.entries[i].live);
		}
		sink->end(sink);
	}
	sink->end(sink);
	platform_free(list.entries);
}

static void dump_shape(struct dump_sink *sink, const struct shape *shape)
{
	static const char *const classes[] = { "data", "journal", "metadata" };

	sink->number(sink, "id", shape->id);
	sink->number(sink, "serial", shape->serial);
	sink->text(sink, "class", classes[shape->placement.role]);
	sink->number(sink, "group", shape->placement.group);
	sink->number(sink, "affinity", shape->placement.affinity);
	sink->number(sink, "temperature", shape->temperature);
	dump_parity(sink, "parity", shape->parity);
	sink->number(sink, "appended", shape->appended);
	sink->number(sink, "chunk_rows", shape->chunk_rows);
	sink->number(sink, "header_rows", shape->header_rows);
	sink->number(sink, "rows", shape->rows);
	sink->begin(sink, "columns", true);
	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		sink->begin(sink, NULL, false);
		sink->number(sink, "slot", shape->columns[column].slot);
		sink->number(sink, "zone", shape->columns[column].zone);
		sink->end(sink);
	}
	sink->end(sink);
}

static void dump_segments(struct dump_sink *sink, struct pool *pool, bool verbose)
{
	struct store *const store = &pool->store;

	sink->begin(sink, "segments", true);
	for (uint32_t id = 0; id < table_id_limit(store); id++) {
		struct segment *const segment = table_segment(store, id);

		if (!segment)
			continue;
		sink->begin(sink, NULL, false);
		dump_shape(sink, segment_shape(segment));
		sink->number(sink, "length", segment_length(segment));
		sink->number(sink, "has_footer", segment_state(segment)->has_footer);
		sink->number(sink, "live_blocks", segment_live_blocks(segment));
		sink->number(sink, "zeroed_blocks", segment_state(segment)->zeroed_blocks);
		sink->number(sink, "damaged_columns", segment_state(segment)->damaged_columns);
		dump_extensions(sink, pool_extensions(pool, (struct extension_owner){
								    EXTENSION_OF_SEGMENT, id }));
		if (verbose && segment_role(segment) != SEGMENT_METADATA)
			dump_entries(sink, store, segment);
		sink->end(sink);
	}
	sink->end(sink);
}

static void dump_leaf(void *context, const struct page *page, location_t location)
{
	struct dump_sink *const sink = context;
	struct extent extent;

	(void)location;
	for (uint64_t address = page->first; !page->level && address < page->end;
	     address += extent.blocks) {
		extent = leaf_lookup(page, address, page->end);
		if (extent.location == LOCATION_HOLE)
			continue;
		sink->begin(sink, NULL, false);
		sink->number(sink, "address", address);
		sink->number(sink, "blocks", extent.blocks);
		dump_location(sink, "location", extent.location);
		sink->end(sink);
	}
}

static void dump_layers(struct dump_sink *sink, const struct pool *pool, bool verbose)
{
	const struct volume_set *const set = &pool->set;

	sink->begin(sink, "layers", true);
	for (size_t i = 0; i < layer_count(set); i++) {
		struct map *const map = layer_map(layer_at(set, i));
		const struct layer_description layer = layer_describe(layer_at(set, i));

		sink->begin(sink, NULL, false);
		sink->number(sink, "id", map_layer(map));
		sink->number(sink, "branch", layer.branch);
		if (layer.end_sequence != SEQUENCE_OPEN)
			sink->number(sink, "end_sequence", layer.end_sequence);
		sink->number(sink, "parent", layer.parent);
		sink->number(sink, "heir", layer.merge_target);
		dump_location(sink, "root", map_description(map)->root);
		sink->number(sink, "pages", map_description(map)->pages);
		sink->number(sink, "extents", map_description(map)->extents);
		sink->number(sink, "blocks", map_data_blocks(map));
		dump_extensions(sink,
				pool_extensions(pool, (struct extension_owner){ EXTENSION_OF_LAYER,
										layer.id }));
		if (verbose) {
			sink->begin(sink, "map", true);
			map_each_page(map, dump_leaf, sink);
			sink->end(sink);
		}
		sink->end(sink);
	}
	sink->end(sink);
}

static void dump_volumes(struct dump_sink *sink, const struct volume_set *set)
{
	sink->begin(sink, "volumes", true);
	for (uint32_t i = 0; i < volume_count(set); i++) {
		const struct volume_description *const volume =
			volume_description(volume_at(set, i));

		sink->begin(sink, NULL, false);
		sink->text(sink, "name", volume->name);
		sink->text(sink, "snapshot", volume->snapshot);
		sink->number(sink, "id", volume->id);
		dump_uuid(sink, "uuid", &volume->uuid);
		sink->number(sink, "size", volume->size_bytes);
		sink->number(sink, "sector_size", volume->sector_bytes);
		sink->number(sink, "layer", volume->layer);
		sink->number(sink, "group", volume->group);
		dump_parity(sink, "parity", volume->parity);
		sink->text(sink, "affinity", volume->affinity_name);
		dump_extensions(sink, &volume->extensions);
		sink->end(sink);
	}
	sink->end(sink);
}

static void dump_catalog_block(void *sink, location_t location)
{
	dump_location(sink, NULL, location);
}

/* Each index comes before its pages. */
static void dump_catalog(struct dump_sink *sink, const struct volume_set *set)
{
	if (!catalog_is_paged(set))
		return;
	sink->begin(sink, "catalog", false);
	sink->number(sink, "indexes", catalog_index_count(set));
	sink->number(sink, "pages", catalog_block_count(set) - catalog_index_count(set));
	sink->begin(sink, "blocks", true);
	catalog_each_block(set, dump_catalog_block, sink);
	sink->end(sink);
	sink->end(sink);
}

static void dump_checkpoint(struct dump_sink *sink, struct device *const *devices, uint32_t count,
			    bool verbose)
{
	const struct pool_settings settings = { .read_only = true };
	struct error failure;
	struct pool *pool;

	if (pool_open_borrowed(devices, count, &settings, &pool, &failure)) {
		sink->text(sink, "error", failure.text);
		return;
	}
	sink->number(sink, "clean", pool->clean);
	sink->number(sink, "replayed_blocks", pool->replayed_blocks);
	dump_catalog(sink, &pool->set);
	dump_volumes(sink, &pool->set);
	dump_layers(sink, pool, verbose);
	dump_segments(sink, pool, verbose);
	pool_free(pool);
}

int pool_dump(struct device *const *devices, uint32_t count, bool verbose, struct dump_sink *sink,
	      struct error *error)
{
	struct assembly assembly;
	const int result = assemble_read(&assembly, devices, count, false, error);

	if (!result) {
		sink->begin(sink, NULL, false);
		sink->number(sink, "format", FORMAT_VERSION);
		sink->begin(sink, "labels", true);
		for (uint32_t i = 0; i < assembly.count; i++)
			dump_label(sink, &assembly.findings[i]);
		sink->end(sink);
		if (assembly.newest)
			dump_root(sink, &assembly.newest->root);
		dump_checkpoint(sink, devices, count, verbose);
		sink->end(sink);
	}
	assemble_free(&assembly);
	return result;
}
