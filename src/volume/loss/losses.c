#include "volume/loss/losses.h"

#include "runtime/platform.h"
#include "space/space.h"
#include "volume/volume.h"

#define RECORDS_PER_STEP 16

void losses_init(struct losses *losses)
{
	condition_init(&losses->changed);
}

void losses_free(struct losses *losses)
{
	platform_free(losses->listed);
}

struct loss loss_in_layer(enum loss_kind kind, const struct layer *layer, uint64_t address,
			  struct extent extent)
{
	const struct store *const store = layer->set->store;
	const struct segment *const segment =
		location_is_data(extent.location)
			? table_segment(store, location_segment(extent.location))
			: NULL;

	return (struct loss){ .kind = kind,
			      .branch = layer->branch,
			      .sequence =
				      min_u64(layer->end_sequence, table_next_sequence(store)) - 1,
			      .address = address,
			      .blocks = extent.blocks,
			      .location = extent.location,
			      .serial = segment ? segment_serial(segment) : 0 };
}

struct loss loss_part(const struct loss *loss, uint64_t address, uint64_t blocks)
{
	struct loss part = *loss;

	part.address = address;
	part.blocks = blocks;
	part.location = location_after(loss->location, address - loss->address);
	return part;
}

struct layer *loss_layer(const struct volume_set *set, const struct loss *loss)
{
	struct layer *layer = layer_of_entry(
		set, &(struct entry){ .branch = loss->branch, .sequence = loss->sequence });

	while (layer && layer->merge_target && !layer->children)
		layer = layer->merge_target;
	return layer && !layer->erasing && layer_id(layer) != NOTES_LAYER ? layer : NULL;
}

struct segment *loss_segment(const struct volume_set *set, const struct loss *loss)
{
	struct segment *const segment = table_segment(set->store, location_segment(loss->location));

	return segment && segment_serial(segment) == loss->serial ? segment : NULL;
}

static uint64_t end_of(const struct loss *loss)
{
	return loss->address + loss->blocks;
}

/* The list may take an eighth of a checkpoint. */
static uint32_t most_records(const struct volume_set *set)
{
	return (uint32_t)clamp_u64(space_checkpoint_pages(set->store) / 8, 1,
				   LOGBOOK_MOST_LOSS_PAGES) *
	       LOSS_PAGE_RECORDS;
}

static bool is_exact(const struct loss *loss)
{
	return loss->kind == LOSS_DAMAGED || loss->kind == LOSS_GIVEN_UP ||
	       loss->kind == LOSS_UNMAPPED;
}

bool losses_have_room(const struct volume_set *set)
{
	uint32_t exact = 0;

	work_count(set->losses.count / RECORDS_PER_STEP);
	for (uint32_t i = 0; i < set->losses.count; i++)
		exact += is_exact(&set->losses.listed[i].loss);
	return exact < most_records(set) / 2 && set->losses.count < most_records(set);
}

/* Whether they would be one record if their ranges met, wherever their blocks' layers are. */
static bool are_in_line(const struct loss *a, const struct loss *b)
{
	if (a->kind != b->kind)
		return false;
	if (!location_is_data(a->location))
		return a->branch == b->branch;
	if (location_is_frame(a->location) || location_is_frame(b->location))
		return a->serial == b->serial && a->location == b->location;
	return a->serial == b->serial && a->location - a->address == b->location - b->address;
}

static bool share_layer(const struct volume_set *set, const struct loss *a, const struct loss *b)
{
	return loss_layer(set, a) == loss_layer(set, b);
}

void losses_reserve(struct volume_set *set, uint32_t changes)
{
	struct losses *const losses = &set->losses;

	while (losses->count + changes > losses->capacity) {
		const uint32_t capacity = 2 * (losses->count + changes);
		struct listed_loss *const larger = platform_allocate(capacity * sizeof(*larger));

		if (!larger) {
			wait_for_memory();
			continue;
		}
		for (uint32_t i = 0; i < losses->count; i++)
			larger[i] = losses->listed[i];
		platform_free(losses->listed);
		losses->listed = larger;
		losses->capacity = capacity;
	}
}

static void note_change(struct losses *losses)
{
	losses->changes++;
	condition_broadcast(&losses->changed);
}

static void append(struct losses *losses, const struct listed_loss *listed)
{
	losses->listed[losses->count++] = *listed;
	losses->findings += listed->loss.kind < LOSS_UNINDEXED;
	note_change(losses);
}

static void drop(struct losses *losses, uint32_t index)
{
	losses->listed[index] = losses->listed[--losses->count];
	note_change(losses);
}

/*
 * Takes the records that `added` meets, or with `widely` all of its line, off the list and into it.
 * Returns false if one of them has it all already.
 */
static bool absorb(struct volume_set *set, struct listed_loss *added, bool widely)
{
	struct losses *const losses = &set->losses;
	struct loss *const loss = &added->loss;

	work_count(losses->count / RECORDS_PER_STEP);
	for (uint32_t i = losses->count; i-- > 0;) {
		const struct listed_loss other = losses->listed[i];
		const uint64_t first = min_u64(other.loss.address, loss->address);
		const uint64_t blocks = max_u64(end_of(&other.loss), end_of(loss)) - first;

		if (!are_in_line(&other.loss, loss) ||
		    (!widely && blocks > other.loss.blocks + loss->blocks) ||
		    !share_layer(set, &other.loss, loss))
			continue;
		if (blocks == other.loss.blocks && other.loss.serial <= loss->serial)
			return false;
		*loss = loss_part(loss, first, blocks);
		added->checked &= other.checked;
		drop(losses, i);
	}
	return true;
}

void losses_add(struct volume_set *set, const struct loss *loss)
{
	struct losses *const losses = &set->losses;
	struct listed_loss added = { *loss, .checked = is_exact(loss) };

	losses_reserve(set, 1);

	const uint32_t before = losses->count, most = most_records(set);
	const bool crowded = before >= most / 4 * 3;

	if (!absorb(set, &added, crowded && loss->kind == LOSS_SUSPECTED))
		return;
	if (losses->count == before && is_exact(loss) && !losses_have_room(set)) {
		added.loss.kind = LOSS_SUSPECTED;
		added.loss.location = LOCATION_HOLE;
		added.loss.serial = 0;
		if (!absorb(set, &added, true))
			return;
	}
	if (losses->count < before ||
	    (losses->count < most && !(crowded && loss->kind == LOSS_UNINDEXED)))
		append(losses, &added);
	else
		losses_set_unlisted(set, losses->unlisted + 1);
}

/* A record that there is no room to split stays whole, which errs on the safe side. */
static void cut(struct volume_set *set, uint32_t index, const struct loss *gone)
{
	struct losses *const losses = &set->losses;
	struct listed_loss *const listed = &losses->listed[index];
	const struct listed_loss whole = *listed;
	const bool head = whole.loss.address < gone->address,
		   tail = end_of(gone) < end_of(&whole.loss);

	if (!head && !tail) {
		drop(losses, index);
		return;
	}
	if (head && tail && losses->count >= min_u32(most_records(set), losses->capacity))
		return;
	if (tail)
		listed->loss =
			loss_part(&whole.loss, end_of(gone), end_of(&whole.loss) - end_of(gone));
	if (head) {
		struct listed_loss *const start = tail ? &losses->listed[losses->count++] : listed;

		*start = whole;
		start->loss.blocks = gone->address - whole.loss.address;
	}
	note_change(losses);
}

void losses_subtract(struct volume_set *set, const struct loss *loss)
{
	struct losses *const losses = &set->losses;

	losses_reserve(set, 1);
	work_count(losses->count / RECORDS_PER_STEP);
	for (uint32_t i = losses->count; i-- > 0;) {
		const struct loss *const other = &losses->listed[i].loss;

		if (are_in_line(other, loss) && other->address < end_of(loss) &&
		    loss->address < end_of(other) &&
		    (location_is_data(loss->location) || share_layer(set, other, loss)))
			cut(set, i, loss);
	}
}

void losses_load(struct volume_set *set, const struct loss *loss)
{
	losses_reserve(set, 1);
	append(&set->losses, &(struct listed_loss){ *loss, .announced = true });
}

static void note(enum loss_kind kind, const struct layer *layer, uint64_t address,
		 struct extent extent)
{
	const struct loss loss = loss_in_layer(kind, layer, address, extent);

	if (layer_id(layer) != NOTES_LAYER && !layer->erasing)
		losses_add(layer->set, &loss);
	wait_pace(1);
}

void losses_note_damage(const struct layer *layer, uint64_t address, struct extent extent)
{
	note(LOSS_DAMAGED, layer, address, extent);
}

void losses_suspect(const struct layer *layer, uint64_t address, uint64_t blocks)
{
	note(LOSS_SUSPECTED, layer, address, (struct extent){ .blocks = blocks });
}

void losses_suspect_block(const struct layer *layer, uint64_t address, location_t location)
{
	const struct losses *const losses = &layer->set->losses;
	const struct loss block =
		loss_in_layer(LOSS_DAMAGED, layer, address, (struct extent){ 1, location });

	wait_pace(losses->count / RECORDS_PER_STEP);
	for (uint32_t i = 0; i < losses->count; i++) {
		const struct loss *const other = &losses->listed[i].loss;

		if (are_in_line(other, &block) && other->address <= address &&
		    address < end_of(other))
			return;
	}
	losses_suspect(layer, address, 1);
}

void losses_note_unindexed(struct volume_set *set, const struct segment *segment)
{
	losses_add(set, &(struct loss){ .kind = LOSS_UNINDEXED,
					.blocks = 1,
					.location = location_make(segment_id(segment), 0),
					.serial = segment_serial(segment) });
}

void losses_doubt(const struct layer *layer, uint64_t current_until)
{
	struct loss loss = loss_in_layer(LOSS_OF_WRITES, layer, 0,
					 (struct extent){ .blocks = MAX_VOLUME_BLOCKS });

	loss.current_until = current_until;
	losses_add(layer->set, &loss);
}

void losses_forget(struct volume_set *set, enum loss_kind kind)
{
	for (uint32_t i = set->losses.count; i-- > 0;)
		if (set->losses.listed[i].loss.kind == kind)
			drop(&set->losses, i);
}

void losses_recheck(struct volume_set *set)
{
	for (uint32_t i = 0; i < set->losses.count; i++)
		set->losses.listed[i].checked = false;
	losses_wake(set);
}

void losses_set_unlisted(struct volume_set *set, uint32_t count)
{
	set->losses.unlisted = count;
	note_change(&set->losses);
}

struct listed_loss *losses_copy(const struct volume_set *set, uint32_t *count)
{
	struct listed_loss *copy;

	while (!(copy = platform_allocate((set->losses.count + 1) * sizeof(*copy))))
		wait_for_memory();
	*count = set->losses.count;
	for (uint32_t i = 0; i < *count; i++)
		copy[i] = set->losses.listed[i];
	return copy;
}

void losses_mark_checked(struct volume_set *set)
{
	for (uint32_t i = 0; i < set->losses.count; i++)
		set->losses.listed[i].checked = true;
}

void losses_mark_announced(struct volume_set *set)
{
	for (uint32_t i = 0; i < set->losses.count; i++)
		set->losses.listed[i].announced = true;
}

void losses_await(struct volume_set *set)
{
	condition_wait(&set->losses.changed);
}

void losses_wake(struct volume_set *set)
{
	condition_broadcast(&set->losses.changed);
}

uint32_t losses_count(const struct volume_set *set)
{
	return set->losses.count;
}

const struct listed_loss *losses_at(const struct volume_set *set, uint32_t index)
{
	return &set->losses.listed[index];
}

uint32_t losses_unlisted(const struct volume_set *set)
{
	return set->losses.unlisted;
}

uint64_t losses_changes(const struct volume_set *set)
{
	return set->losses.changes;
}

uint64_t losses_findings(const struct volume_set *set)
{
	return set->losses.findings;
}
