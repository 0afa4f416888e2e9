#include "store/flush.h"

#include "store/health.h"

static void start_flush(struct member *member);

static void flush_done(struct device_io *io)
{
	struct member *const member = io->context;

	member->flushing = false;
	if (health_note(member, DEVICE_FLUSH, io->result) && member_working(member)) {
		if (!fence_is_closed(&member->store->fence))
			store_report(
				member->store, "flush-failed", member,
				"a flush of %s failed; its recent writes are being made again elsewhere",
				member_name(member));
		health_note_write_cache_loss(member);
	}
	/*
	 * After a failure, all that was written is either lost or suspect: none is left to flush.
	 */
	member->flushed_at = io->result ? member->store->clock : member->flush_started_at;
	condition_broadcast(&member->store->flushed);
	start_flush(member);
}

static bool flush_due(const struct member *member, uint64_t moment)
{
	return member_working(member) && member->flushed_at < moment;
}

static void start_flush(struct member *member)
{
	if (member->flushing || !flush_due(member, member->flush_wanted_at))
		return;
	member->flushing = true;
	member->flush_started_at = member->store->clock;
	member->flush = (struct device_io){ .operation = DEVICE_FLUSH,
					    .done = flush_done,
					    .context = member };
	device_submit(member->device, &member->flush);
}

/* Flushes each member up to its moment. */
static void flush_until(struct store *store, const uint64_t moments[MAX_MEMBERS], uint32_t slots)
{
	for (uint32_t slot = 0; slot < slots; slot++) {
		struct member *const member = &store->members[slot];

		member->flush_wanted_at = max_u64(member->flush_wanted_at, moments[slot]);
		start_flush(member);
	}
	for (uint32_t slot = 0; slot < slots; slot++)
		while (flush_due(&store->members[slot], moments[slot]))
			condition_wait(&store->flushed);
}

void flush_user_writes_on(struct store *store, uint64_t slots)
{
	uint64_t moments[MAX_MEMBERS];

	for (uint32_t slot = 0; slot < store->slots; slot++)
		moments[slot] = slots >> slot & 1 ? store->members[slot].user_written_at : 0;
	flush_until(store, moments, store->slots);
}

void flush_everything(struct store *store)
{
	uint64_t moments[MAX_MEMBERS];

	for (uint32_t slot = 0; slot < store->slots; slot++)
		moments[slot] = store->members[slot].written_at;
	flush_until(store, moments, store->slots);
}

void flush_columns(struct store *store, const struct shape *shape, uint64_t moment)
{
	uint64_t moments[MAX_MEMBERS] = { 0 };

	for (uint32_t column = 0; column < parity_width(shape->parity); column++)
		if (shape->columns[column].slot != SLOT_NONE)
			moments[shape->columns[column].slot] = moment;
	flush_until(store, moments, store->slots);
}

void flush_member(struct member *member)
{
	struct store *const store = member->store;
	const uint32_t slot = member_slot(member);
	uint64_t moments[MAX_MEMBERS] = { 0 };

	moments[slot] = ++store->clock;
	flush_until(store, moments, slot + 1);
}

uint64_t flush_note_write(struct store *store, const struct shape *shape, bool for_user)
{
	store->clock++;
	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		struct member *const member = store_column_member(store, shape, column);

		if (!member)
			continue;
		member->written_at = store->clock;
		if (for_user)
			member->user_written_at = store->clock;
	}
	return store->clock;
}

uint64_t flush_note_durable_write(struct store *store)
{
	return ++store->clock;
}

uint64_t flush_reached(const struct store *store, const struct shape *shape)
{
	uint64_t flushed_at = UINT64_MAX;

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct member *const member = store_column_member(store, shape, column);

		if (member)
			flushed_at = min_u64(flushed_at, member->flushed_at);
	}
	return flushed_at;
}

void flush_await_idle(struct member *member)
{
	while (member->flushing)
		condition_wait(&member->store->flushed);
}
