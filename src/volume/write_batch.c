/*
 * A batch's writes go to the journal together, and are answered together. Those that are expected
 * to die young have a stream of their own, and so make a second party.
 */
#include "volume/account.h"
#include "volume/batch.h"
#include "volume/growth.h"
#include "volume/placement/placement.h"
#include "volume/transform/compression.h"
#include "volume/transform/encryption.h"
#include "volume/write.h"

_Static_assert(BATCH_MOST_BLOCKS < LARGE_WRITE_BLOCKS, "a batch's writes are small");

struct small_write {
	struct write_batch *batch;
	struct request *request;
	bool stray;
	struct claim claim;
	struct change change;
};

struct party {
	struct write_batch *batch;
	bool hot;
	uint32_t count;
	uint64_t unflushed_slots; /* for the writes with FUA */
	struct change *changes[BATCH_MOST_REQUESTS];
};

struct write_batch {
	const struct request_batch *requests;
	struct volume *volume;
	struct countdown tasks; /* that use this memory */
	struct party parties[2];
	struct small_write writes[BATCH_MOST_REQUESTS];
};

bool write_batch_suits(const struct volume *volume)
{
	return placement_journals_small_writes(volume) && !compression_of(volume).compressor;
}

static void write_alone(void *argument)
{
	struct small_write *const write = argument;
	struct write_batch *const batch = write->batch;

	batch->requests->answer(write->request,
				write_entered(batch->volume, write->request, &write->claim));
	countdown_done(&batch->tasks);
}

static bool try_to_claim(struct volume *volume, struct claim *claim)
{
	return !placement_is_hinted(volume, claim->address, claim->end - claim->address) &&
	       map_is_at_hand(&volume->layer->map, claim->address) && claim_try(volume, claim);
}

static void release(struct volume *volume, struct small_write *write, int result)
{
	claim_settle(&write->claim, result);
	claim_release(volume, &write->claim);
}

/* Has room promised for the write, and puts it in its party. Waits. */
static int prepare(struct write_batch *batch, struct small_write *write)
{
	struct volume *const volume = batch->volume;
	struct change *const change = &write->change;
	const struct entry entry = { .kind = ENTRY_DATA,
				     .address = write->claim.address,
				     .blocks = write->claim.end - write->claim.address };
	location_t old = LOCATION_HOLE;
	int result = volume->key ? encryption_seal_blocks(volume, entry.address, entry.blocks,
							  write->request->buffer)
				 : 0;

	if (result)
		return result;
	*change = (struct change){ .layer = volume->layer,
				   .kind = ENTRY_DATA,
				   .address = entry.address,
				   .blocks = entry.blocks,
				   .data = write->request->buffer };
	placement_observe(volume, entry.address, entry.blocks);
	result = growth_of(change->layer, &entry, &change->reserved_bytes, &old);
	if (!result && change->reserved_bytes)
		result = account_reserve(volume->set, change->layer, change->reserved_bytes);
	if (result)
		return result;

	struct party *const party = &batch->parties[lifetime_is_short(
		volume, entry.address, table_segment(volume->set->store, location_segment(old)))];

	change->unflushed_slots =
		write->request->flags & REQUEST_FUA ? &party->unflushed_slots : NULL;
	party->changes[party->count++] = change;
	return 0;
}

static struct small_write *write_at(const struct party *party, uint32_t index)
{
	return CONTAINER_OF(party->changes[index], struct small_write, change);
}

/* One flush serves all those with FUA, and the rest do not wait for it. */
static void answer_party(const struct party *party)
{
	const struct write_batch *const batch = party->batch;
	struct request *waiting[BATCH_MOST_REQUESTS];
	uint32_t count = 0;

	for (uint32_t i = 0; i < party->count; i++) {
		const struct small_write *const write = write_at(party, i);

		if (!write->claim.result)
			write_tidy_ends(batch->volume, write->request);
		if (!write->claim.result && write->change.unflushed_slots)
			waiting[count++] = write->request;
		else
			batch->requests->answer(write->request, write->claim.result);
	}

	const int result = count ? write_flush_slots(batch->volume, party->unflushed_slots) : 0;

	for (uint32_t i = 0; i < count; i++)
		batch->requests->answer(waiting[i], result);
}

static void commit_party(void *argument)
{
	struct party *const party = argument;
	struct volume *const volume = party->batch->volume;

	write_to_journal(volume, party->changes, party->count, party->hot);
	for (uint32_t i = 0; i < party->count; i++) {
		const struct change *const change = party->changes[i];

		if (change->reserved_bytes)
			account_release(volume->set, change->layer, change->reserved_bytes);
		release(volume, write_at(party, i), change->result);
	}
	answer_party(party);
	countdown_done(&party->batch->tasks);
}

/* Does not wait, so that no later request's claim comes in between. */
static void claim_all(struct write_batch *batch)
{
	const uint32_t count = batch->requests->count;
	const bool suits = write_batch_suits(batch->volume);

	for (uint32_t i = 0; i < count; i++) {
		batch->writes[i].batch = batch;
		batch->writes[i].request = batch->requests->requests[i];
		claim_enter(batch->volume, &batch->writes[i].claim, batch->writes[i].request);
	}
	for (uint32_t i = 0; i < count; i++)
		batch->writes[i].stray =
			!suits || !try_to_claim(batch->volume, &batch->writes[i].claim);
}

static void form_parties(struct write_batch *batch)
{
	for (uint32_t hot = 0; hot < ARRAY_COUNT(batch->parties); hot++) {
		batch->parties[hot].batch = batch;
		batch->parties[hot].hot = hot;
		batch->parties[hot].count = 0;
		batch->parties[hot].unflushed_slots = 0;
	}
	for (uint32_t i = 0; i < batch->requests->count; i++) {
		struct small_write *const write = &batch->writes[i];

		if (write->stray) {
			countdown_add(&batch->tasks);
			wait_spawn(write_alone, write);
			continue;
		}

		const int result = prepare(batch, write);

		if (result) {
			release(batch->volume, write, result);
			batch->requests->answer(write->request, result);
		}
	}
}

void write_batch_serve(const struct request_batch *requests)
{
	struct write_batch batch;

	batch.requests = requests;
	batch.volume = requests->volume;
	batch.tasks = (struct countdown){ 0 };
	claim_all(&batch);
	form_parties(&batch);

	struct party *const own = &batch.parties[!batch.parties[0].count];

	for (struct party *other = own + 1; other < batch.parties + 2 && other->count; other++) {
		countdown_add(&batch.tasks);
		wait_spawn(commit_party, other);
	}
	if (own->count) {
		countdown_add(&batch.tasks);
		commit_party(own);
	}
	countdown_wait(&batch.tasks);
}
