#include "volume/write.h"

#include "runtime/platform.h"
#include "segment/suspect.h"
#include "segment/write/budget.h"
#include "store/flush.h"
#include "store/mark.h"
#include "volume/account.h"
#include "volume/growth.h"
#include "volume/placement/placement.h"
#include "volume/read.h"
#include "volume/transform/compression.h"
#include "volume/transform/encryption.h"
#include "volume/view.h"
#include "volume/write_queue.h"

#define ZEROES_BLOCKS 256
#define SEALED_ZEROES_BLOCKS 64 /* each request has its own */
#define REWRITTEN_BLOCKS 256	/* at a time */
#define EXTENTS_PER_ZEROING 16384

/*
 * The journal is on the cache, or failing that in the group's own zones, with what cache there is.
 * Each group has its own part of the cache, so that a slow one holds up no other.
 */
static void choose_journal(struct volume *volume)
{
	const struct store *const store = volume->set->store;
	const uint32_t caches = store_present_members(store, CACHE_GROUP);
	const struct placement *const own = &volume->layer->placement;
	const uint32_t copies = space_journal_copies(store, own->parity);
	const uint32_t changes = store_membership_changes(store);
	const bool gains = caches || layer_handling(volume->layer)->mode == MODE_E_REGION ||
			   (own->parity.redundancy && own->parity.data > 1);
	const struct placement placement = { SEGMENT_JOURNAL,
					     caches < copies ? own->group : CACHE_GROUP,
					     { 1, (uint8_t)(copies - 1) },
					     caches < copies ? 0 : own->group };
	struct write_queue *const journal =
		gains || own->affinity ? write_queue_get(volume->set, &placement) : NULL;

	write_queue_put(volume->journal);
	write_queue_put(volume->waiting_journal);
	volume->journal = gains ? journal : NULL;
	volume->waiting_journal = gains ? NULL : journal;
	volume->journal_chosen_at = changes;
}

static void await_journal(struct volume *volume)
{
	while (volume->journal_chosen_at != store_membership_changes(volume->set->store))
		choose_journal(volume);
}

/* A snapshot keeps none between requests, since its layout may change. */
static void drop_journal(struct volume *volume)
{
	write_queue_put(volume->journal);
	write_queue_put(volume->waiting_journal);
	volume->journal = volume->waiting_journal = NULL;
	volume->journal_chosen_at = store_membership_changes(volume->set->store) - 1;
}

static int commit_to(struct write_queue *queue, uint8_t stream, bool optional,
		     struct change *change)
{
	change->stream = stream;
	change->optional = optional;
	return write_queue_commit(queue, change);
}

/* NULL if the blocks are better off in the volume's own segments. */
static struct write_queue *journal_for(struct volume *volume, const struct write_queue *direct)
{
	if (volume->waiting_journal && !budget_admits(volume->set->store, direct->class))
		return volume->waiting_journal;
	return volume->journal;
}

/* A journal that is full for good, or has lost its devices, is gone round. */
static bool goes_round_journal(const struct volume *volume, const struct change *change)
{
	return change->blocks && !store_halted(volume->set->store) && !change->unmapped;
}

static int commit_to_journal(struct volume *volume, struct write_queue *journal,
			     struct change *change, const struct write_plan *plan, bool hot)
{
	const enum temperature usual = volume->description.handling.mode == MODE_E_REGION
					       ? TEMPERATURE_E_REGION
					       : TEMPERATURE_FRESH;
	const enum temperature wanted = plan->gathers	  ? TEMPERATURE_OBJECT
					: hot		  ? TEMPERATURE_HOT
					: plan->streaming ? TEMPERATURE_RUN
							  : usual;
	const int result =
		commit_to(journal, lease_common_stream(journal, wanted, usual), false, change);

	return goes_round_journal(volume, change) ? 0 : result;
}

static int commit(struct volume *volume, struct change *change, const struct write_plan *plan,
		  bool hot)
{
	struct write_queue *const direct = change->layer->destination.queue;
	const uint64_t blocks = change->blocks;
	int result = 0;

	if (plan->path != PATH_JOURNAL) {
		const bool optional = plan->path == PATH_STRIPES;

		change->stays = plan->ends;
		result = commit_to(direct,
				   hot && !optional ? lease_common_stream(direct, TEMPERATURE_HOT,
									  TEMPERATURE_FRESH)
						    : plan->stream,
				   optional, change);
	}
	/* What an object leaves to the journal counts as written, so that its lease ends. */
	lease_return(direct, plan->stream, plan->gathers ? blocks : blocks - change->blocks);
	change->stays = false;
	if (!result && change->blocks && plan->ends && plan->path == PATH_STRAIGHT)
		result = commit_to(direct, plan->overflow, false, change);

	struct write_queue *const journal =
		result || !change->blocks ? NULL : journal_for(volume, direct);

	if (journal)
		result = commit_to_journal(volume, journal, change, plan, hot);
	return result || !change->blocks ? result
					 : commit_to(direct, TEMPERATURE_FRESH, false, change);
}

void write_to_journal(struct volume *volume, struct change *const *changes, uint32_t count,
		      bool hot)
{
	struct write_queue *const direct = volume->layer->destination.queue;

	await_journal(volume);
	/* A class keeps its place at the zones only for as long as it asks for it. */
	budget_admits(volume->set->store, direct->class);

	struct write_queue *const journal = journal_for(volume, direct);

	if (journal) {
		const uint8_t stream = lease_common_stream(
			journal, hot ? TEMPERATURE_HOT : TEMPERATURE_FRESH, TEMPERATURE_FRESH);

		for (uint32_t i = 0; i < count; i++)
			changes[i]->stream = stream;
		write_queue_commit_all(journal, changes, count);
	}
	for (uint32_t i = 0; i < count; i++)
		if (!journal || goes_round_journal(volume, changes[i]))
			commit_to(direct, TEMPERATURE_FRESH, false, changes[i]);
}

/* Finds the next stretch that holds anything, short enough for its pages to stay in memory. */
static int find_stored(struct volume *volume, uint64_t *address, uint64_t end,
		       struct change *change)
{
	struct extent extent;

	change->blocks = 0;
	for (uint32_t count = 0; *address < end && count < EXTENTS_PER_ZEROING;
	     *address += extent.blocks) {
		if (view_lookup_once(volume->set, &volume->layer, *address, end - *address,
				     &extent))
			return -EIO;
		count += change->blocks != 0;
		if (!location_is_data(extent.location) && extent.location != LOCATION_LOST)
			continue;
		if (!change->blocks)
			change->address = *address;
		change->blocks = *address + extent.blocks - change->address;
	}
	return 0;
}

/* Has room promised for the change, and commits it. `old` is where its last block lay. */
static int reserve_and_commit(struct volume *volume, const struct write_plan *plan,
			      struct change *change, location_t old)
{
	int result = change->reserved_bytes
			     ? account_reserve(volume->set, change->layer, change->reserved_bytes)
			     : 0;

	if (result) {
		lease_return(change->layer->destination.queue, plan->stream, 0);
		return result;
	}
	result = commit(volume, change, plan,
			plan->ordinary && lifetime_is_short(volume, change->address,
							    table_segment(volume->set->store,
									  location_segment(old))));
	if (change->reserved_bytes)
		account_release(volume->set, change->layer, change->reserved_bytes);
	return result;
}

static int write_planned(struct volume *volume, const struct write_plan *plan, uint64_t address,
			 const uint8_t *data, uint64_t *unflushed_slots)
{
	const struct entry entry = { .kind = ENTRY_DATA,
				     .address = address,
				     .blocks = plan->blocks };
	struct change change = { .layer = volume->layer,
				 .kind = ENTRY_DATA,
				 .address = address,
				 .blocks = plan->blocks,
				 .data = data,
				 .unflushed_slots = unflushed_slots };
	location_t old = LOCATION_HOLE;

	if (!growth_of(change.layer, &entry, &change.reserved_bytes, &old))
		return reserve_and_commit(volume, plan, &change, old);
	lease_return(change.layer->destination.queue, plan->stream, 0);
	return -EIO;
}

/* Makes the change of those pieces that change anything: zeroes where there is nothing do not. */
static int describe_pieces(struct volume *volume, uint32_t count, struct change *change,
			   location_t *old)
{
	for (uint32_t i = 0; i < count; i++) {
		struct piece piece = change->pieces[i];
		uint64_t address = piece.entry.address, bytes = 0;
		struct change stored = { .address = address, .blocks = piece.entry.blocks };

		wait_pace(1);
		if (piece.entry.kind == ENTRY_ZERO
			    ? find_stored(volume, &address, address + piece.entry.blocks, &stored)
			    : growth_of(change->layer, &piece.entry, &bytes, old))
			return -EIO;
		if (!stored.blocks)
			continue;
		piece.entry.address = stored.address;
		piece.entry.blocks = stored.blocks;
		change->pieces[change->piece_count++] = piece;
		change->blocks += stored.blocks;
		change->reserved_bytes += bytes;
	}
	return 0;
}

static int commit_pieces(struct volume *volume, const struct write_plan *plan, struct piece *pieces,
			 uint32_t count)
{
	struct change change = { .layer = volume->layer,
				 .kind = ENTRY_DATA,
				 .address = pieces->entry.address,
				 .pieces = pieces };
	location_t old = LOCATION_HOLE;
	const int result = describe_pieces(volume, count, &change, &old);

	if (!result && change.blocks)
		return reserve_and_commit(volume, plan, &change, old);
	lease_return(change.layer->destination.queue, plan->stream, 0);
	return result;
}

static int compress_planned(struct volume *volume, const struct write_plan *plan, uint64_t address,
			    uint8_t *data)
{
	struct compressed *made;
	int result = compression_run(volume, address, plan->blocks, data, &made);

	if (result)
		lease_return(volume->layer->destination.queue, plan->stream, 0);
	else
		result = commit_pieces(volume, plan, made->pieces, made->count);
	platform_free(made);
	return result;
}

int write_frames(struct volume *volume, const struct request *request)
{
	const struct frames_request *const run =
		CONTAINER_OF(request, struct frames_request, request);
	struct claim claim;
	int result = 0;

	claim_range(volume, &claim, request);

	const struct write_pattern pattern =
		placement_observe(volume, claim.address, claim.end - claim.address);

	for (uint32_t first = 0, end = 0; first < run->count && !result; first = end) {
		const uint64_t address = run->frames[first].entry.address;

		await_journal(volume);

		const struct write_plan plan =
			placement_plan(volume, &pattern, address, claim.end - address);

		while (end < run->count && run->frames[end].entry.address < address + plan.blocks)
			end++;
		result = commit_pieces(volume, &plan, &run->frames[first], end - first);
	}
	claim_release(volume, &claim);
	return result;
}

static int write_compressed(struct volume *volume, const struct write_pattern *pattern,
			    uint64_t address, uint64_t blocks, uint8_t *data)
{
	int result = 0;

	for (uint64_t done = 0; done < blocks && !result;) {
		const uint64_t most = COMPRESSION_MOST_BLOCKS - (address + done) % CLUSTER_BLOCKS;

		await_journal(volume);

		const struct write_plan plan = placement_plan(volume, pattern, address + done,
							      min_u64(blocks - done, most));

		result = compress_planned(volume, &plan, address + done, data + done * BLOCK_BYTES);
		placement_conclude(volume, &plan, address + done);
		done += plan.blocks;
	}
	return result;
}

/* Takes the bytes that the devices are to hold. `unflushed_slots` is as in a change. */
static int write_stored(struct volume *volume, uint64_t address, uint64_t blocks,
			const uint8_t *data, uint64_t *unflushed_slots)
{
	const struct write_pattern pattern = placement_observe(volume, address, blocks);
	int result = 0;

	for (uint64_t done = 0; done < blocks && !result;) {
		await_journal(volume);

		const struct write_plan plan =
			placement_plan(volume, &pattern, address + done, blocks - done);

		result = write_planned(volume, &plan, address + done, data + done * BLOCK_BYTES,
				       unflushed_slots);
		placement_conclude(volume, &plan, address + done);
		done += plan.blocks;
	}
	return result;
}

/* Takes the volume's contents, and may overwrite them. */
static int write_blocks(struct volume *volume, uint64_t address, uint64_t blocks, uint8_t *data,
			uint64_t *unflushed_slots)
{
	if (compression_of(volume).compressor) {
		const struct write_pattern pattern = placement_observe(volume, address, blocks);

		/* Zeroes may change nothing, and so rest on an earlier change. */
		if (unflushed_slots)
			*unflushed_slots = ALL_SLOTS;
		return write_compressed(volume, &pattern, address, blocks, data);
	}

	const int result = volume->key ? encryption_seal_blocks(volume, address, blocks, data) : 0;

	return result ?: write_stored(volume, address, blocks, data, unflushed_slots);
}

/* Fills a block with its old contents, apart from the bytes from `start` to `end`. */
static __attribute__((noinline)) int complete_block(struct volume *volume, uint64_t address,
						    uint8_t *block, size_t start, size_t end)
{
	_Alignas(BLOCK_BYTES) uint8_t old[BLOCK_BYTES];
	const int result = read_contents(volume, address, 1, old);

	if (result)
		return result;
	memcpy(block, old, start);
	memcpy(block + end, old + end, BLOCK_BYTES - end);
	return 0;
}

static int write_claimed(struct volume *volume, const struct claim *claim,
			 const struct request *request, uint64_t *unflushed_slots)
{
	const size_t start = request->offset_bytes % BLOCK_BYTES;
	const size_t end = start + request->length_bytes;
	const uint64_t blocks = divide_up(end, BLOCK_BYTES);
	int result = 0;

	if (request->flags & REQUEST_STORED)
		return write_stored(volume, claim->address, blocks, request->buffer,
				    unflushed_slots);
	if (start)
		result = complete_block(volume, claim->address, request->buffer, start,
					min_u64(end, BLOCK_BYTES));
	if (!result && end % BLOCK_BYTES && (blocks > 1 || !start))
		result = complete_block(volume, claim->end - 1,
					request->buffer + (blocks - 1) * BLOCK_BYTES, 0,
					end % BLOCK_BYTES);
	return result
		       ?: write_blocks(volume, claim->address, blocks, request->buffer,
				       unflushed_slots);
}

/* The caller has claimed them. To placement, this is no sign of how the volume is written. */
static int rewrite_blocks(struct volume *volume, uint64_t address, uint64_t blocks)
{
	uint8_t *const data = wait_allocate_blocks(blocks);
	int result = read_contents(volume, address, blocks, data);

	if (!result && compression_of(volume).compressor)
		result = write_compressed(volume, &(struct write_pattern){ .blocks = blocks },
					  address, blocks, data);
	else if (!result)
		result = write_blocks(volume, address, blocks, data, NULL);
	/* A frame is sealed in place, and leaves the rest of its blocks as they were. */
	if (volume->key)
		explicit_bzero(data, blocks * BLOCK_BYTES);
	platform_free(data);
	return result;
}

static void claim_blocks(struct volume *volume, struct claim *claim, uint64_t address,
			 uint64_t blocks)
{
	claim_range(volume, claim,
		    &(struct request){ .kind = REQUEST_REWRITE,
				       .offset_bytes = address * BLOCK_BYTES,
				       .length_bytes = blocks * BLOCK_BYTES });
}

static uint32_t find_wasteful(struct volume *volume, uint64_t address)
{
	struct layer *const layer = volume->layer;

	layer_pin(layer);

	const uint32_t blocks = growth_wasteful_blocks(layer, address);

	layer_unpin(volume->set, layer);
	return blocks;
}

/*
 * Writes the rest of a frame anew once it costs more than that would uncompressed, so that small
 * overwrites do not make a compressed volume larger than a plain one. If this fails, it stays.
 */
static void dissolve_frames(struct volume *volume, uint64_t address)
{
	const uint64_t cluster = round_down(address, CLUSTER_BLOCKS);
	struct claim claim;

	if (!find_wasteful(volume, cluster))
		return;
	claim_blocks(volume, &claim, cluster, CLUSTER_BLOCKS);

	const uint32_t wasteful = find_wasteful(volume, cluster);

	for (uint32_t first = 0, blocks; first < CLUSTER_BLOCKS; first += blocks + 1) {
		blocks = (uint32_t)__builtin_ctz(~(wasteful >> first));
		if (blocks && rewrite_blocks(volume, cluster + first, blocks))
			break;
	}
	claim_release(volume, &claim);
}

/* Only its ends can have cut a frame. */
void write_tidy_ends(struct volume *volume, const struct request *request)
{
	const uint64_t cluster_bytes = CLUSTER_BLOCKS * BLOCK_BYTES;
	const uint64_t start = request->offset_bytes, end = start + request->length_bytes;

	if (!map_description(&volume->layer->map)->overhang_bytes ||
	    request->flags & REQUEST_STORED)
		return;
	if (start % cluster_bytes)
		dissolve_frames(volume, start / BLOCK_BYTES);
	if (end % cluster_bytes && round_down(end, cluster_bytes) >= start)
		dissolve_frames(volume, end / BLOCK_BYTES);
}

/* With compression off, only frames need it. */
static bool needs_rewriting(const struct volume *volume, location_t location)
{
	return compression_of(volume).compressor ? location_is_data(location)
						 : location_is_frame(location);
}

int write_again(struct volume *volume, struct request *request)
{
	const uint64_t start = request->offset_bytes / BLOCK_BYTES;
	uint64_t address = start, end = start + REWRITTEN_BLOCKS, run = 0;
	struct extent extent;
	struct claim claim;
	int result = 0;

	claim_blocks(volume, &claim, start, REWRITTEN_BLOCKS);
	for (; address < end && !result; address += extent.blocks) {
		result = map_lookup(&volume->layer->map, address, MAX_VOLUME_BLOCKS - address,
				    &extent);
		if (!result && needs_rewriting(volume, extent.location)) {
			extent.blocks = min_u64(extent.blocks, end - address);
			run += extent.blocks;
		} else if (!result && run) {
			result = rewrite_blocks(volume, address - run, run);
			run = 0;
		}
	}
	if (!result && run)
		result = rewrite_blocks(volume, address - run, run);
	claim_release(volume, &claim);
	if (volume_is_snapshot(&volume->description))
		drop_journal(volume);
	request->offset_bytes = round_down(address, REWRITTEN_BLOCKS) * BLOCK_BYTES;
	return result;
}

/* Writes that queue up for one hot block would otherwise take a batch each. */
int write_entered(struct volume *volume, const struct request *request, struct claim *claim)
{
	const bool fua = request->flags & REQUEST_FUA;
	uint64_t unflushed_slots = 0;

	claim_await(volume, claim);

	struct claim *const successor = claim_successor(volume, claim);

	if (successor)
		successor->superseded = claim;
	else
		claim_settle(claim,
			     write_claimed(volume, claim, request, fua ? &unflushed_slots : NULL));
	claim_release(volume, claim);
	while (!claim->settled)
		condition_wait(&volume->change_ended);
	if (claim->result)
		return claim->result;
	if (!successor)
		write_tidy_ends(volume, request);
	return fua ? write_flush_slots(volume, successor ? ALL_SLOTS : unflushed_slots) : 0;
}

int write_data(struct volume *volume, const struct request *request)
{
	struct claim claim;

	claim_enter(volume, &claim, request);
	return write_entered(volume, request, &claim);
}

/*
 * In stretches, because other volumes' writes wait in the journal's write queue while one is
 * applied.
 */
static int zero_blocks(struct volume *volume, uint64_t address, uint64_t end)
{
	int result = 0;

	objects_drop(&volume->set->objects, volume->description.id, address, end);
	while (address < end && !result) {
		struct change change = { .layer = volume->layer, .kind = ENTRY_ZERO };

		result = find_stored(volume, &address, end, &change);
		await_journal(volume);
		if (!result && change.blocks)
			result = commit(volume, &change,
					&(struct write_plan){ .path = PATH_JOURNAL }, false);
		if (address < end)
			wait_briefly();
	}
	return result;
}

/* Zeroes are stored differently at each address, so the shared ones will not do. */
static int fill_encrypted(struct volume *volume, uint64_t address, uint64_t end)
{
	uint8_t *const zeroes = wait_allocate_blocks(SEALED_ZEROES_BLOCKS);
	int result = 0;

	for (; address < end && !result; address += SEALED_ZEROES_BLOCKS) {
		const uint64_t blocks = min_u64(SEALED_ZEROES_BLOCKS, end - address);

		memset(zeroes, 0, blocks * BLOCK_BYTES);
		result = write_blocks(volume, address, blocks, zeroes, NULL);
	}
	platform_free(zeroes);
	return result;
}

static int fill_blocks(struct volume *volume, uint64_t address, uint64_t end)
{
	struct volume_set *const set = volume->set;
	int result = 0;

	if (volume->key)
		return fill_encrypted(volume, address, end);
	if (!set->zeroes) {
		uint8_t *const zeroes = wait_allocate_blocks(ZEROES_BLOCKS);

		memset(zeroes, 0, ZEROES_BLOCKS * BLOCK_BYTES);
		platform_free(set->zeroes ? zeroes : NULL);
		set->zeroes = set->zeroes ?: zeroes;
	}
	for (; address < end && !result; address += ZEROES_BLOCKS)
		result = write_stored(volume, address, min_u64(ZEROES_BLOCKS, end - address),
				      set->zeroes, NULL);
	return result;
}

/* Zeroes a range of bytes that lies within one block. */
static int zero_part(struct volume *volume, uint64_t from_bytes, uint64_t to_bytes, bool fill)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const uint64_t address = from_bytes / BLOCK_BYTES;
	const size_t start = from_bytes % BLOCK_BYTES;

	if (from_bytes >= to_bytes)
		return 0;
	memset(block, 0, BLOCK_BYTES);

	const int result =
		complete_block(volume, address, block, start, start + to_bytes - from_bytes);

	if (result)
		return result;
	if (!fill && !memcmp(block, store_zero_block(volume->set->store), BLOCK_BYTES))
		return zero_blocks(volume, address, address + 1);
	return write_blocks(volume, address, 1, block, NULL);
}

int write_zeroes(struct volume *volume, const struct request *request)
{
	const bool fill = request->flags & REQUEST_NO_HOLE && !compression_of(volume).compressor;
	const uint64_t end_bytes = request->offset_bytes + request->length_bytes;
	const uint64_t head_end = min_u64(round_up(request->offset_bytes, BLOCK_BYTES), end_bytes);
	const uint64_t tail_start = max_u64(round_down(end_bytes, BLOCK_BYTES), head_end);
	struct claim claim;

	if (!request->length_bytes)
		return 0;
	claim_range(volume, &claim, request);

	int result = zero_part(volume, request->offset_bytes, head_end, fill);

	result = result
			 ?: (fill ? fill_blocks : zero_blocks)(volume, head_end / BLOCK_BYTES,
							       tail_start / BLOCK_BYTES);
	result = result ?: zero_part(volume, tail_start, end_bytes, fill);
	claim_release(volume, &claim);
	if (!result)
		write_tidy_ends(volume, request);
	return result;
}

int write_zeroes_past(struct volume *volume, uint64_t old_bytes, uint64_t new_bytes)
{
	const bool grows = new_bytes > old_bytes;
	const uint64_t from_bytes = grows ? old_bytes : round_up(new_bytes, BLOCK_BYTES);
	const uint64_t to_bytes = grows ? new_bytes : round_up(old_bytes, BLOCK_BYTES);

	return write_zeroes(volume, &(struct request){ .kind = REQUEST_ZERO,
						       .offset_bytes = from_bytes,
						       .length_bytes = to_bytes - from_bytes });
}

/*
 * Whether a tail that was given up could have held writes of this volume. It could not if its
 * segment was asked for with less redundancy than the volume's, unless the volume is being
 * converted.
 */
static bool may_have_lost(const struct volume *volume, uint32_t known_failures)
{
	const struct store *const store = volume->set->store;
	const uint32_t least =
		volume->layer->converting ? 0 : volume->description.parity.redundancy;

	return suspect_failed_since(store, known_failures, least);
}

int write_flush_slots(struct volume *volume, uint64_t slots)
{
	struct store *const store = volume->set->store;
	const uint32_t known = volume->failed_relocations;

	if (volume_read_only(volume))
		return 0;
	mark(MARK_FLUSH_BEGUN);
	flush_user_writes_on(store, slots);
	mark(MARK_FLUSH_COMPLETED);
	if (suspect_await_relocation(store) || store_halted(store))
		return -EIO;
	volume->failed_relocations = suspect_failed_relocations(store);
	return may_have_lost(volume, known) ? -EIO : 0;
}

int write_flush(struct volume *volume)
{
	return write_flush_slots(volume, ALL_SLOTS);
}
