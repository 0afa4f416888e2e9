#include "volume/loss/report.h"

#include <inttypes.h>

#include "runtime/platform.h"
#include "runtime/sort.h"
#include "volume/volume.h"

#define NO_PARENT SIZE_MAX

/* The layer of a loss, or one that is stacked on it. */
struct relative {
	struct layer *layer;
	size_t parent; /* which comes earlier among them */
	bool sees;     /* the stretch in hand */
};

struct review {
	struct volume_set *set;
	struct loss_report *report;
	struct relative *relatives; /* by id */
	size_t relative_count, relative_capacity;
	uint64_t held;
	uint32_t rows[2]; /* for volumes, and for snapshots */

	uint32_t news; /* stretches that no event has told of */
	char first_name[FULL_NAME_BYTES];
	struct loss first;
};

static size_t find_relative(const struct review *review, const struct layer *layer)
{
	size_t low = 0;

	for (size_t high = review->relative_count; low < high;) {
		const size_t middle = (low + high) / 2;

		if (layer_id(review->relatives[middle].layer) < layer_id(layer))
			low = middle + 1;
		else
			high = middle;
	}
	return low < review->relative_count && review->relatives[low].layer == layer ? low
										     : NO_PARENT;
}

/* Holds the loss's layer, and lists it with all above it. Returns false if there is none. Waits. */
static bool list_relatives(struct review *review, const struct loss *loss)
{
	struct volume_set *const set = review->set;
	struct layer *root;

	do {
		review->relatives = wait_grow(review->relatives, &review->relative_capacity,
					      layer_count(set), sizeof(struct relative));
		root = loss_layer(set, loss);
	} while (root && (!layer_hold(root, &review->held) ||
			  review->relative_capacity < layer_count(set)));
	if (!root)
		return false;
	review->relatives[0] = (struct relative){ root, NO_PARENT, false };
	review->relative_count = 1;
	for (size_t i = 0; i < layer_count(set) && root->children; i++) {
		struct layer *const layer = layer_at(set, i);
		const size_t parent = layer->parent && layer->tree == root->tree
					      ? find_relative(review, layer->parent)
					      : NO_PARENT;

		if (parent != NO_PARENT)
			review->relatives[review->relative_count++] =
				(struct relative){ layer, parent, false };
	}
	work_count(root->children ? layer_count(set) : 1);
	return true;
}

static bool is_at(const struct volume_set *set, const struct loss *loss, location_t location)
{
	if (loss->kind == LOSS_UNMAPPED || location != loss->location)
		return false;
	return loss->kind == LOSS_GIVEN_UP || loss_segment(set, loss);
}

/*
 * Shortens the stretch to what every relative has alike, and finds which of them see it. Returns
 * whether any holds it. One whose map cannot be read is taken to.
 */
static bool trace(struct review *review, struct loss *stretch)
{
	bool held = false;

	for (size_t i = 0; i < review->relative_count; i++) {
		struct relative *const relative = &review->relatives[i];
		struct extent extent;
		const bool holds = map_lookup(&relative->layer->map, stretch->address,
					      stretch->blocks, &extent) ||
				   is_at(review->set, stretch, extent.location);

		stretch->blocks = min_u64(stretch->blocks, extent.blocks);
		relative->sees = holds || (extent.location == LOCATION_HOLE && i &&
					   review->relatives[relative->parent].sees);
		held |= holds;
		wait_pace(1);
	}
	return held;
}

/* Returns false if the volume ends before the stretch. */
static bool add_row(struct review *review, const struct volume *volume, const struct loss *stretch)
{
	struct loss_report *const report = review->report;
	const bool doubt = stretch->kind == LOSS_OF_WRITES;
	struct loss_rows *const list = doubt ? &report->doubts : &report->lost;
	uint32_t *const count = &review->rows[volume_is_snapshot(&volume->description)];
	const uint64_t end = divide_up(volume->description.size_bytes, BLOCK_BYTES);

	if (stretch->address >= end)
		return false;

	const struct loss_row row = { .volume = volume->description.id,
				      .layer = layer_id(volume->layer),
				      .exact = stretch->kind != LOSS_SUSPECTED,
				      .address = stretch->address,
				      .blocks = min_u64(stretch->blocks, end - stretch->address),
				      .current_until = doubt ? stretch->current_until : 0 };
	const bool fits = doubt || *count < LOSS_REPORT_MOST_ROWS;

	report->partial |= !fits || !row.exact;
	if (!fits)
		return true;
	*count += !doubt;
	list->rows = wait_grow(list->rows, &list->capacity, list->count + 1, sizeof(row));
	list->rows[list->count++] = row;
	return true;
}

/* Returns whether any volume or snapshot sees the stretch. */
static bool add_rows(struct review *review, const struct loss *stretch, bool traced)
{
	bool seen = false;

	for (size_t i = 0; i < review->relative_count; i++) {
		const struct volume *const volume = review->relatives[i].layer->volume;

		if (volume && (!traced || review->relatives[i].sees)) {
			if (!seen && !review->news)
				volume_full_name(&volume->description, review->first_name);
			seen |= add_row(review, volume, stretch);
		}
		wait_pace(1);
	}
	return seen;
}

static void review_exact(struct review *review, const struct listed_loss *listed)
{
	const struct loss *const loss = &listed->loss;
	const uint64_t end = loss->address + loss->blocks;

	for (uint64_t address = loss->address; address < end;) {
		struct loss stretch = loss_part(loss, address, end - address);

		if (!trace(review, &stretch)) {
			losses_subtract(review->set, &stretch);
		} else if (add_rows(review, &stretch, true)) {
			review->report->lost_blocks += stretch.blocks;
			if (!listed->announced && !review->news++)
				review->first = stretch;
		}
		address += stretch.blocks;
	}
}

static void review_loss(struct review *review, const struct listed_loss *listed)
{
	const struct loss *const loss = &listed->loss;

	if (loss->kind == LOSS_UNINDEXED) {
		if (!loss_segment(review->set, loss))
			losses_subtract(review->set, loss);
	} else if (!list_relatives(review, loss)) {
		losses_subtract(review->set, loss);
	} else if (loss->kind == LOSS_SUSPECTED || loss->kind == LOSS_OF_WRITES) {
		add_rows(review, loss, false);
	} else {
		review_exact(review, listed);
	}
	layer_release_all(review->set, &review->held);
}

static uint64_t address_key(const void *row)
{
	return ((const struct loss_row *)row)->address;
}

static uint64_t volume_key(const void *row)
{
	return ((const struct loss_row *)row)->volume;
}

static void sort_and_join(struct loss_rows *list)
{
	size_t kept = 0;

	sort_by_key(list->rows, list->count, sizeof(struct loss_row), address_key);
	sort_by_key(list->rows, list->count, sizeof(struct loss_row), volume_key);
	for (size_t i = 0; i < list->count; i++) {
		const struct loss_row row = list->rows[i];
		struct loss_row *const last = kept ? &list->rows[kept - 1] : NULL;

		if (!last || last->volume != row.volume || last->exact != row.exact ||
		    row.address > last->address + last->blocks) {
			list->rows[kept++] = row;
			continue;
		}
		last->blocks = max_u64(last->blocks, row.address + row.blocks - last->address);
		last->current_until = min_u64(last->current_until, row.current_until);
	}
	list->count = kept;
}

static void announce(const struct review *review)
{
	store_report(review->set->store, "data-lost", NULL,
		     "volume %s has lost %" PRIu64 " bytes at offset %" PRIu64 "%s",
		     review->first_name, review->first.blocks * BLOCK_BYTES,
		     review->first.address * BLOCK_BYTES,
		     review->news > 1 ? ", and 'shale pool status' lists more" : "");
}

void loss_report_make(struct loss_report *report, struct volume_set *set, const bool *cancelled)
{
	struct review review = { .set = set, .report = report };
	uint32_t count;
	struct listed_loss *const copy = losses_copy(set, &count);

	losses_mark_announced(set);
	for (uint32_t i = 0; i < count && !*cancelled; i++) {
		review_loss(&review, &copy[i]);
		wait_pace(1);
	}
	sort_and_join(&report->lost);
	sort_and_join(&report->doubts);
	if (review.news)
		announce(&review);
	platform_free(review.relatives);
	platform_free(copy);
}

void loss_report_free(struct loss_report *report)
{
	platform_free(report->lost.rows);
	platform_free(report->doubts.rows);
	*report = (struct loss_report){ 0 };
}

/* A snapshot takes its volume's layer, and only then is the search a long one. */
const struct volume *loss_row_volume(const struct volume_set *set, const struct loss_row *row)
{
	const struct layer *const layer = layer_find(set, row->layer);

	if (layer && layer->volume && layer->volume->description.id == row->volume)
		return layer->volume;
	return volume_find_id(set, row->volume);
}
