#include "pool/recovery/relocate.h"

#include <errno.h>

#include "jobs/move/survey.h"
#include "jobs/repair/tail_relocation.h"
#include "runtime/platform.h"
#include "runtime/sort.h"

struct relocation {
	struct move_ledger ledger;
	struct pool *pool;
	struct replay *replay;
	struct replay copies; /* each pins its segment */
	size_t first, end;    /* the entries of the segment in hand */
	uint32_t from;
	size_t *listed; /* the entry behind each item of the survey */
	size_t listed_capacity;
};

static bool is_suspect(const struct relocation *relocation, const struct entry *entry)
{
	const struct layer *const layer = layer_of_entry(&relocation->pool->set, entry);
	const uint64_t end = entry->position + max_u64(entry_span_blocks(entry), 1);

	return entry->blocks && end > relocation->from && layer && !layer_is_erasing(layer);
}

static void list_suspects(struct move_ledger *ledger, struct survey *survey)
{
	struct relocation *const relocation = CONTAINER_OF(ledger, struct relocation, ledger);
	const size_t most = relocation->end - relocation->first;

	relocation->listed =
		wait_grow(relocation->listed, &relocation->listed_capacity, most, sizeof(size_t));
	*survey = (struct survey){ .items = wait_allocate(most * sizeof(struct item)),
				   .capacity = most };
	for (size_t i = relocation->first; i < relocation->end; i++) {
		const struct located_entry *const found = &relocation->replay->entries[i];

		if (!is_suspect(relocation, &found->entry))
			continue;
		relocation->listed[survey->count] = i;
		survey->items[survey->count++] = (struct item){
			.entry = found->entry,
			.segment = found->segment,
			.layer = layer_id(layer_of_entry(&relocation->pool->set, &found->entry))
		};
	}
}

/*
 * What follows a block that could not be read stays where it is, for tail relocation to try again.
 */
static void substitute(struct move_ledger *ledger, size_t index, uint64_t address, uint64_t blocks,
		       location_t to)
{
	struct relocation *const relocation = CONTAINER_OF(ledger, struct relocation, ledger);
	struct entry *const original =
		&relocation->replay->entries[relocation->listed[index]].entry;
	struct entry copy = *original;

	if (address != original->address)
		return;
	original->address += blocks;
	original->position += blocks;
	original->blocks -= blocks;
	copy.blocks = blocks;
	copy.position = location_position(to);
	copy.slot = location_slot(to);
	segment_pin(table_segment(&relocation->pool->store, location_segment(to)));
	replay_add(&relocation->copies, &copy, location_segment(to));
}

static uint64_t branch_key(const void *element)
{
	return ((const struct located_entry *)element)->entry.branch;
}

/* The scan has left each segment's entries together. Returns false if some were unreadable. */
static bool copy_suspects(struct relocation *relocation)
{
	struct located_entry *const entries = relocation->replay->entries;
	bool readable = true;

	for (; relocation->first < relocation->replay->count; relocation->first = relocation->end) {
		const uint32_t id = entries[relocation->first].segment;
		struct segment *const segment = table_segment(&relocation->pool->store, id);

		while (relocation->end < relocation->replay->count &&
		       entries[relocation->end].segment == id)
			relocation->end++;
		relocation->from = segment_state(segment)->suspect_from;
		if (relocation->from == POSITION_NONE)
			continue;
		sort_by_key(&entries[relocation->first], relocation->end - relocation->first,
			    sizeof(*entries), branch_key);
		readable &= tail_relocation_copy(relocation->pool->scheduler, segment,
						 &relocation->ledger) != -EIO;
	}
	return readable;
}

int relocate_and_apply(struct pool *pool, struct replay *replay, bool may_refuse)
{
	struct relocation relocation = { .ledger = { list_suspects, substitute },
					 .pool = pool,
					 .replay = replay };
	const struct replay *const copies = &relocation.copies;
	const bool readable = store_is_read_only(&pool->store) || copy_suspects(&relocation);

	for (size_t i = 0; i < copies->count; i++)
		replay_add(replay, &copies->entries[i].entry, copies->entries[i].segment);

	const int result = !readable && may_refuse ? -EAGAIN : replay_apply(pool, replay);

	for (size_t i = 0; i < copies->count; i++)
		segment_unpin(&pool->store,
			      table_segment(&pool->store, copies->entries[i].segment));
	replay_free(&relocation.copies);
	platform_free(relocation.listed);
	return result;
}
