#include "volume/loss/probe.h"

#include "runtime/platform.h"
#include "segment/read/reader.h"
#include "store/health.h"
#include "volume/volume.h"

#define PROBE_BLOCKS 64
#define EXTENTS_PER_HOLD 256

struct probe {
	struct volume_set *set;
	const bool *cancelled;
	uint8_t *buffer;
	const struct loss *suspicion; /* that is being resolved, or NULL */
};

/* A part stops being suspected only together with the listing of what is lost in it. */
static void begin_listing(const struct probe *probe, uint64_t address, uint64_t blocks)
{
	losses_reserve(probe->set, PROBE_BLOCKS + 2);
	if (!probe->suspicion)
		return;

	const struct loss part = loss_part(probe->suspicion, address, blocks);

	losses_subtract(probe->set, &part);
}

static void list_whole(const struct probe *probe, const struct loss *loss)
{
	begin_listing(probe, loss->address, loss->blocks);
	if (loss->kind != LOSS_NONE)
		losses_add(probe->set, loss);
}

static void read_and_list(const struct probe *probe, const struct loss *loss)
{
	bool failures[PROBE_BLOCKS] = { false };

	reader_probe(probe->set->store, loss->location, (uint32_t)loss->blocks, probe->buffer,
		     failures);
	begin_listing(probe, loss->address, loss->blocks);
	for (uint64_t first = 0, end = 0; first < loss->blocks; first = end) {
		while (end < loss->blocks && failures[end] == failures[first])
			end++;

		const struct loss run = loss_part(loss, loss->address + first, end - first);

		(failures[first] ? losses_add : losses_subtract)(probe->set, &run);
	}
}

/* What a layer's map has at an address, as the loss that it is or may be. Waits. */
static struct loss look_up(struct layer *layer, uint64_t address, uint64_t blocks)
{
	struct extent extent;
	const int result = map_lookup(&layer->map, address, blocks, &extent);
	const enum loss_kind kind = result				? LOSS_UNMAPPED
				    : extent.location == LOCATION_LOST	? LOSS_GIVEN_UP
				    : location_is_data(extent.location) ? LOSS_DAMAGED
									: LOSS_NONE;

	extent.blocks = min_u64(extent.blocks, blocks);
	return loss_in_layer(kind, layer, address, extent);
}

/* Data that is on absent members is not lost; the pool's state tells of that. Returns the end. */
static uint64_t examine(const struct probe *probe, struct loss loss)
{
	const struct segment *const segment = loss_segment(probe->set, &loss);

	if (segment && health_awaits_members(probe->set->store, segment_shape(segment)))
		loss.kind = LOSS_NONE;
	if (loss.kind == LOSS_DAMAGED) {
		loss.blocks = min_u64(loss.blocks, PROBE_BLOCKS);
		read_and_list(probe, &loss);
	} else {
		list_whole(probe, &loss);
	}
	return loss.address + loss.blocks;
}

/* Examines the first extent that is seen from the loss's layer. Returns where that ends. */
static uint64_t examine_next(const struct probe *probe, const struct loss *listed, uint64_t address)
{
	struct loss found = { .address = address,
			      .blocks = listed->address + listed->blocks - address };
	struct layer *layer;
	uint64_t held = 0;

	do
		layer = loss_layer(probe->set, listed);
	while (layer && !layer_hold(layer, &held));
	while (layer && layer->merge_target)
		layer = layer->merge_target;
	for (; layer && found.kind == LOSS_NONE && found.location == LOCATION_HOLE;
	     layer = layer->parent) {
		wait_pace(1);
		found = look_up(layer, address, found.blocks);
	}
	layer_release_all(probe->set, &held);
	return examine(probe, found);
}

static void examine_range(struct probe *probe, const struct loss *listed)
{
	probe->suspicion = listed->kind == LOSS_SUSPECTED ? listed : NULL;
	for (uint64_t address = listed->address;
	     address < listed->address + listed->blocks && !*probe->cancelled &&
	     (!probe->suspicion || losses_have_room(probe->set));) {
		address = examine_next(probe, listed, address);
		wait_pace(1);
	}
}

bool probe_is_due(const struct volume_set *set)
{
	bool suspected = false;

	for (uint32_t i = 0; i < losses_count(set); i++) {
		const struct listed_loss *const listed = losses_at(set, i);

		suspected |= listed->loss.kind == LOSS_SUSPECTED;
		if (!listed->checked &&
		    (listed->loss.kind == LOSS_DAMAGED || listed->loss.kind == LOSS_UNINDEXED))
			return true;
	}
	return suspected && losses_have_room(set);
}

void probe_listed(struct volume_set *set, const bool *cancelled)
{
	struct probe probe = { set, cancelled, wait_allocate_blocks(PROBE_BLOCKS), NULL };
	uint32_t count;
	struct listed_loss *const copy = losses_copy(set, &count);
	bool unindexed = false;

	losses_mark_checked(set);
	for (const struct listed_loss *listed = copy; listed < copy + count; listed++) {
		unindexed |= listed->loss.kind == LOSS_UNINDEXED && !listed->checked;
		if (listed->loss.kind == LOSS_SUSPECTED ||
		    (listed->loss.kind == LOSS_DAMAGED && !listed->checked))
			examine_range(&probe, &listed->loss);
	}
	platform_free(copy);
	platform_free(probe.buffer);
	if (unindexed)
		probe_maps(set, cancelled);
}

/* The segments whose blocks a walk reads: a bit for each id below the limit. */
struct wanted {
	uint8_t *bits;
	uint32_t id_limit;
};

static struct wanted list_unindexed(struct volume_set *set)
{
	const uint32_t id_limit = table_id_limit(set->store);
	const struct wanted wanted = { wait_allocate(id_limit / 8 + 1), id_limit };

	for (uint32_t i = 0; i < losses_count(set); i++) {
		const struct loss *const loss = &losses_at(set, i)->loss;
		const uint32_t id = location_segment(loss->location);

		if (loss->kind == LOSS_UNINDEXED && id < id_limit)
			wanted.bits[id / 8] |= 1 << id % 8;
	}
	return wanted;
}

static bool is_wanted(const struct wanted *wanted, const struct loss *loss)
{
	const uint32_t id = location_segment(loss->location);

	if (loss->kind != LOSS_DAMAGED)
		return loss->kind != LOSS_NONE;
	return id < wanted->id_limit && wanted->bits[id / 8] >> id % 8 & 1;
}

/* Blocks that a merge takes from it meanwhile go to a later layer, which has yet to be walked. */
static void walk_layer(const struct probe *probe, const struct wanted *wanted, uint32_t id)
{
	for (uint64_t address = 0, held = 0; address < MAX_VOLUME_BLOCKS && !*probe->cancelled;) {
		struct layer *const layer = layer_find_and_hold(probe->set, id, &held);

		if (!layer || layer->erasing)
			address = MAX_VOLUME_BLOCKS;
		for (uint32_t i = 0;
		     i < EXTENTS_PER_HOLD && address < MAX_VOLUME_BLOCKS && !*probe->cancelled;
		     i++) {
			const struct loss found =
				look_up(layer, address, MAX_VOLUME_BLOCKS - address);

			address = is_wanted(wanted, &found) ? examine(probe, found)
							    : address + found.blocks;
			wait_pace(2);
		}
		layer_release_all(probe->set, &held);
	}
}

/* `*index` is where the last one was found. Returns 0 after the last. */
static uint32_t next_layer_id(const struct volume_set *set, uint32_t after, size_t *index)
{
	*index = min_u64(*index, layer_count(set) - 1);
	while (layer_id(layer_at(set, *index)) > after)
		--*index;
	return ++*index < layer_count(set) ? layer_id(layer_at(set, *index)) : 0;
}

void probe_maps(struct volume_set *set, const bool *cancelled)
{
	const struct probe probe = { set, cancelled, wait_allocate_blocks(PROBE_BLOCKS), NULL };
	const struct wanted wanted = list_unindexed(set);
	size_t index = 0;

	for (uint32_t id = NOTES_LAYER; !*cancelled && (id = next_layer_id(set, id, &index));)
		walk_layer(&probe, &wanted, id);
	platform_free(wanted.bits);
	platform_free(probe.buffer);
}
