#include "pool/shelter.h"

#include "jobs/round.h"
#include "jobs/survey.h"
#include "runtime/platform.h"
#include "runtime/sort.h"

struct shelter {
	struct move_ledger ledger;
	struct pool *pool;
	struct replay *replay;
	struct replay copies; /* each pins its segment */
	size_t first, end;    /* the entries of the segment in hand */
	uint32_t from;
	size_t *listed; /* the entry behind each item of the survey */
	size_t listed_capacity;
};

static bool is_suspect(const struct shelter *shelter, const struct entry *entry)
{
	const struct layer *const layer = layer_of_entry(&shelter->pool->set, entry);
	const uint64_t end = entry->position + (entry->kind == ENTRY_DATA ? entry->blocks : 1);

	return entry->blocks && end > shelter->from && layer && !layer->erasing;
}

static void list_suspects(struct move_ledger *ledger, struct survey *survey)
{
	struct shelter *const shelter = CONTAINER_OF(ledger, struct shelter, ledger);
	const size_t most = shelter->end - shelter->first;

	shelter->listed =
		wait_grow(shelter->listed, &shelter->listed_capacity, most, sizeof(size_t));
	*survey = (struct survey){ .items = wait_allocate(most * sizeof(struct item)),
				   .capacity = most };
	for (size_t i = shelter->first; i < shelter->end; i++) {
		const struct located_entry *const found = &shelter->replay->entries[i];

		if (!is_suspect(shelter, &found->entry))
			continue;
		shelter->listed[survey->count] = i;
		survey->items[survey->count++] = (struct item){
			.entry = found->entry,
			.segment = found->segment,
			.layer = layer_of_entry(&shelter->pool->set, &found->entry)->map.layer
		};
	}
}

/* What follows a block that could not be read stays where it is, for protection to try again. */
static void substitute(struct move_ledger *ledger, size_t index, uint64_t address, uint64_t blocks,
		       location_t to)
{
	struct shelter *const shelter = CONTAINER_OF(ledger, struct shelter, ledger);
	struct entry *const original = &shelter->replay->entries[shelter->listed[index]].entry;
	struct entry copy = *original;

	if (address != original->address)
		return;
	original->address += blocks;
	original->position += blocks;
	original->blocks -= blocks;
	copy.blocks = blocks;
	copy.position = location_position(to);
	segment_pin(store_segment(&shelter->pool->store, location_segment(to)));
	replay_add(&shelter->copies, &copy, location_segment(to));
}

static uint64_t branch_key(const void *element)
{
	return ((const struct located_entry *)element)->entry.branch;
}

/* The scan has left each segment's entries together. */
static void copy_suspects(struct shelter *shelter)
{
	struct located_entry *const entries = shelter->replay->entries;

	for (; shelter->first < shelter->replay->count; shelter->first = shelter->end) {
		const uint32_t id = entries[shelter->first].segment;
		struct segment *const segment = store_segment(&shelter->pool->store, id);

		while (shelter->end < shelter->replay->count && entries[shelter->end].segment == id)
			shelter->end++;
		shelter->from = segment->state.suspect_from;
		if (shelter->from == POSITION_NONE)
			continue;
		sort_by_key(&entries[shelter->first], shelter->end - shelter->first,
			    sizeof(*entries), branch_key);
		protect_copy_tail(&shelter->pool->jobs, segment, &shelter->ledger);
	}
}

int shelter_and_apply(struct pool *pool, struct replay *replay)
{
	struct shelter shelter = { .ledger = { list_suspects, substitute },
				   .pool = pool,
				   .replay = replay };
	const struct replay *const copies = &shelter.copies;

	if (!pool->store.read_only)
		copy_suspects(&shelter);
	for (size_t i = 0; i < copies->count; i++)
		replay_add(replay, &copies->entries[i].entry, copies->entries[i].segment);

	const int result = replay_apply(pool, replay);

	for (size_t i = 0; i < copies->count; i++)
		segment_unpin(&pool->store,
			      store_segment(&pool->store, copies->entries[i].segment));
	replay_free(&shelter.copies);
	platform_free(shelter.listed);
	return result;
}
