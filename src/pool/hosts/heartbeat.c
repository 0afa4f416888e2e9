#include "pool/hosts/heartbeat.h"

#include <stdio.h>

#include "pool/checkpoint/roots.h"
#include "pool/hosts/timing.h"
#include "runtime/platform.h"

/* Longer than a zone is left without its label, between a reset and the write. */
#define RELABELLING_NS (200 * MILLISECOND_NS)
#define MOST_FAILED_LOOKS 5

/* What a look at a member's labels has shown. The later, the more it weighs. */
enum sight {
	SIGHT_NOTHING, /* the device did not answer */
	SIGHT_GAP,     /* a label is missing, and no other host was seen */
	SIGHT_CLEAR,
	SIGHT_RIVAL,
};

static enum owner_state choose_state(const struct pool_settings *settings, bool all_local)
{
	if (all_local && settings->heartbeat != HEARTBEAT_ON)
		return OWNER_LOCKING;
	return settings->heartbeat == HEARTBEAT_OFF ? OWNER_SILENT : OWNER_BEATING;
}

void heartbeat_init(struct pool *pool)
{
	const struct pool_settings *const settings = &pool->settings;

	condition_init(&pool->heartbeat.changed);
	condition_init(&pool->heartbeat.stop_wanted);
	if (settings->host)
		pool->owner = (struct owner){ choose_state(settings, false), platform_random() ?: 1,
					      *settings->host };
}

static bool is_watched(const struct member *member)
{
	return member_working(member) && member_state(member) != MEMBER_JOINING;
}

/* A write that a drive drops may bring back the label that was there when this run began. */
static bool is_foreign(const struct pool *pool, const struct member *member, uint32_t zone,
		       const struct label_stamp *stamp)
{
	return stamp->owner.run != pool->owner.run &&
	       stamp->generation >= pool->heartbeat.first_generation &&
	       !label_stamp_equal(stamp, &pool->root_logs[member_slot(member)].inherited[zone]);
}

static enum sight read_labels(struct pool *pool, const struct member *member, struct machine *rival)
{
	uint32_t intact = 0, answered = 0;

	for (uint32_t zone = 0; zone < LABEL_ZONES; zone++) {
		struct label label;
		struct uuid uuid;
		const int result = findings_peek_label(member_device(member), zone, &uuid, &label);

		answered += !result || result == -ENODATA;
		if (result)
			continue;

		const struct label_stamp stamp = label_stamp(&label);

		/* A pool that was made over this one counts its generations anew. */
		if (uuid_equal(&uuid, store_uuid(&pool->store))
			    ? is_foreign(pool, member, zone, &stamp)
			    : owner_holds_pool(&label.owner)) {
			*rival = label.owner.machine;
			return SIGHT_RIVAL;
		}
		intact++;
	}
	return intact == LABEL_ZONES ? SIGHT_CLEAR : answered ? SIGHT_GAP : SIGHT_NOTHING;
}

/* A gap that lasts is damage. One that does not may be a rival's, who is replacing its bid. */
static void look_at(void *context, uint32_t slot)
{
	struct pool *const pool = context;
	struct heartbeat *const heartbeat = &pool->heartbeat;
	struct heartbeat_member *const state = &heartbeat->members[slot];
	const struct member *const member = store_member(&pool->store, slot);
	uint64_t began_ns = platform_boot_ns();
	struct machine rival;

	if (!is_watched(member))
		return;

	enum sight sight = read_labels(pool, member, &rival);

	if (sight == SIGHT_GAP) {
		wait_ns(RELABELLING_NS);
		began_ns = platform_boot_ns();
		sight = read_labels(pool, member, &rival);
	}
	state->failed_looks = sight == SIGHT_NOTHING ? state->failed_looks + 1 : 0;
	if (sight == SIGHT_GAP || sight == SIGHT_CLEAR)
		state->clear_at_ns = began_ns;
	if (sight == SIGHT_RIVAL && !heartbeat->displaced) {
		heartbeat->displaced = true;
		heartbeat->rival = rival;
	}
}

static void stop_writing(struct pool *pool, const char *cause)
{
	store_halt(&pool->store, -EIO, cause);
	fence_close(store_fence(&pool->store));
}

static void give_way(struct pool *pool)
{
	struct heartbeat *const heartbeat = &pool->heartbeat;

	if (fence_is_closed(store_fence(&pool->store)))
		return;
	snprintf(heartbeat->cause, sizeof(heartbeat->cause), "%s has taken the pool over",
		 machine_describe(&heartbeat->rival).text);
	if (!store_halted(&pool->store))
		store_report(&pool->store, "pool-displaced", NULL, "%s", heartbeat->cause);
	stop_writing(pool, heartbeat->cause);
}

/*
 * Any member keeps a lease going, so that one slow drive holds up no other. But a rival may have
 * come during a lapse, and may reach only some of the members, so then all of them are heard first.
 */
static void renew_lease(struct pool *pool, bool awaits_stragglers)
{
	struct fence *const fence = store_fence(&pool->store);
	uint64_t clear_at_ns = 0;
	bool looking = false;

	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++) {
		clear_at_ns = max_u64(clear_at_ns, pool->heartbeat.members[slot].clear_at_ns);
		looking |= pool->heartbeat.members[slot].looking;
	}
	if (pool->heartbeat.displaced)
		give_way(pool);
	else if (clear_at_ns && (fence_is_open(fence) || !(looking && awaits_stragglers)))
		fence_extend_lease(fence, clear_at_ns + HEARTBEAT_LEASE_NS);
	condition_broadcast(&pool->heartbeat.changed);
}

static bool may_beat(const struct pool *pool)
{
	return pool->owner.state == OWNER_BEATING && !store_halted(&pool->store);
}

/* The beat may be held at the fence, and the member's next look must not wait for it. */
static void visit(void *argument)
{
	struct heartbeat_member *const state = argument;
	struct pool *const pool = state->pool;
	struct heartbeat *const heartbeat = &pool->heartbeat;
	const uint32_t slot = (uint32_t)(state - heartbeat->members);
	struct member *const member = store_member(&pool->store, slot);

	look_at(pool, slot);
	state->looking = false;
	renew_lease(pool, true);
	if (!state->beating && may_beat(pool) && is_watched(member)) {
		state->beating = true;
		roots_beat(pool, member, ++heartbeat->beats);
		state->beating = false;
		condition_broadcast(&heartbeat->changed);
	}
	countdown_done(&heartbeat->tasks);
}

/* All are marked before any begins, since a task may have to wait for memory. */
static void visit_members(struct pool *pool)
{
	struct heartbeat *const heartbeat = &pool->heartbeat;
	uint64_t slots = 0;

	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++) {
		struct heartbeat_member *const state = &heartbeat->members[slot];

		if (state->looking || !is_watched(store_member(&pool->store, slot)))
			continue;
		state->pool = pool;
		state->looking = true;
		slots |= UINT64_C(1) << slot;
	}
	for (; slots; slots &= slots - 1) {
		countdown_add(&heartbeat->tasks);
		wait_spawn(visit, &heartbeat->members[__builtin_ctzll(slots)]);
	}
}

/* Slow devices are waited for without end. Those that only give errors are not. */
static bool may_yet_answer(const struct pool *pool)
{
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++)
		if (is_watched(store_member(&pool->store, slot)) &&
		    pool->heartbeat.members[slot].failed_looks < MOST_FAILED_LOOKS)
			return true;
	return false;
}

static void keep_lease(void *argument)
{
	struct pool *const pool = argument;
	struct heartbeat *const heartbeat = &pool->heartbeat;
	const struct fence *const fence = store_fence(&pool->store);

	while (!heartbeat->stopping && !fence_is_closed(fence)) {
		condition_wait_for(&heartbeat->stop_wanted, HEARTBEAT_INTERVAL_NS);
		if (heartbeat->stopping)
			break;
		renew_lease(pool, false);
		if (fence_is_open(fence) || may_yet_answer(pool))
			visit_members(pool);
		else
			stop_writing(pool, "none of its devices can be read");
	}
	condition_broadcast(&heartbeat->changed);
	countdown_done(&heartbeat->tasks);
}

static bool all_members_are_local(const struct store *store)
{
	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct device *const device = member_device(store_member(store, slot));

		if (device && !device->local)
			return false;
	}
	return true;
}

/* The first lease comes from the looks that the caller has just taken. */
static void begin_beating(struct pool *pool)
{
	store_raise_fence(&pool->store);
	renew_lease(pool, false);
	pool->heartbeat.running = true;
	countdown_add(&pool->heartbeat.tasks);
	wait_spawn(keep_lease, pool);
}

int heartbeat_start(struct pool *pool, struct error *error)
{
	struct heartbeat *const heartbeat = &pool->heartbeat;

	if (!pool->settings.host)
		return 0;
	heartbeat->first_generation = pool->root.generation + 1;
	wait_each(look_at, pool, store_slots(&pool->store));
	if (heartbeat->displaced)
		return error_set(error, -EBUSY,
				 "%s is starting pool %s too; a pool runs on one host at a time",
				 machine_describe(&heartbeat->rival).text,
				 store_name(&pool->store));
	pool->owner.state = choose_state(&pool->settings, all_members_are_local(&pool->store));
	if (pool->owner.state == OWNER_BEATING)
		begin_beating(pool);
	return 0;
}

/* Until the labels are renewed they say that this host is locking, which keeps others out too. */
void heartbeat_admit(struct pool *pool, const struct device *device)
{
	if (pool->owner.state != OWNER_LOCKING || device->local)
		return;
	pool->owner.state = choose_state(&pool->settings, false);
	roots_change_zones(pool);
	wait_each(look_at, pool, store_slots(&pool->store));
	if (pool->owner.state == OWNER_BEATING)
		begin_beating(pool);
}

void heartbeat_await_member(struct pool *pool, uint32_t slot)
{
	struct heartbeat_member *const state = &pool->heartbeat.members[slot];

	while (state->looking || state->beating)
		condition_wait(&pool->heartbeat.changed);
	state->failed_looks = 0;
}

void heartbeat_await_beats(struct pool *pool)
{
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		while (pool->heartbeat.members[slot].beating)
			condition_wait(&pool->heartbeat.changed);
}

void heartbeat_release(struct pool *pool)
{
	if (!owner_holds_pool(&pool->owner) || store_halted(&pool->store))
		return;
	pool->owner.state = OWNER_RELEASED;
	heartbeat_await_beats(pool);
	roots_relabel(pool);
}

void heartbeat_stop(struct pool *pool)
{
	struct heartbeat *const heartbeat = &pool->heartbeat;
	struct fence *const fence = store_fence(&pool->store);

	if (!heartbeat->running)
		return;
	while (!fence_is_open(fence) && !fence_is_closed(fence))
		condition_wait(&heartbeat->changed);
	heartbeat->running = false;
	heartbeat->stopping = true;
	condition_broadcast(&heartbeat->stop_wanted);
	countdown_wait(&heartbeat->tasks);
	for (uint32_t slot = 0; slot < store_slots(&pool->store) && !fence_is_closed(fence); slot++)
		fence_exclude(fence, member_device(store_member(&pool->store, slot)));
}
