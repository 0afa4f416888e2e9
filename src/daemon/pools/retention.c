#include "daemon/pools/retention.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/core/daemon.h"
#include "daemon/pools/events.h"
#include "daemon/pools/lifecycle.h"
#include "export/export.h"
#include "runtime/platform.h"

#define RETRY_SECONDS 30
#define REQUEST_SECONDS 5 /* so that one visit serves many requests */
#define REMOVALS_AT_ONCE 256
#define VOLUME_STEPS 32

/* A volume with a policy. */
struct tended {
	char name[FULL_NAME_BYTES];
	bool due, reserved;
};

/* One visit to a pool. */
struct visit {
	struct known_pool *known;
	uint64_t now;
	char snapshot[NAME_BYTES];
	struct tended *volumes;
	size_t count, capacity;
	char expired[REMOVALS_AT_ONCE][FULL_NAME_BYTES]; /* withdrawn, and yet to be removed */
	uint32_t expired_count;
	struct known_retention found;
};

static void come_back_at(struct visit *visit, uint64_t seconds)
{
	visit->found.due = min_u64(visit->found.due, seconds);
}

static void note_failure(struct visit *visit, uint32_t volumes, const struct error *error)
{
	if (!visit->found.failures)
		visit->found.cause = *error;
	visit->found.failures += volumes;
	come_back_at(visit, visit->now + RETRY_SECONDS);
}

static void consider(struct visit *visit, const struct volume *volume)
{
	struct volume_retention retention;
	struct volume_status status;
	struct tended tended;

	if (!pool_get_retention(volume, visit->now, &retention))
		return;
	pool_get_volume_status(volume, &status);
	tended = (struct tended){ .due = retention.due <= visit->now, .reserved = status.reserved };
	memcpy(tended.name, status.name, sizeof(tended.name));
	come_back_at(visit,
		     tended.due ? keep_next_due(&retention.policy, visit->now) : retention.due);
	visit->volumes[visit->count++] = tended;
}

static void serve(struct visit *visit, const char *name)
{
	struct volume *const volume = pool_find_volume(visit->known->pool, name);
	struct error error;

	if (volume && lifecycle_publish(visit->known, volume, &error))
		call_note(NULL, "%s", error.text);
}

static int take_set(struct visit *visit, const struct snapshot_design *designs, uint32_t count,
		    struct error *error)
{
	const int result = pool_snapshot_volumes(visit->known->pool, designs, count, error);
	char name[2 * FULL_NAME_BYTES];

	for (uint32_t i = 0; i < count && !result; i++, wait_pace(VOLUME_STEPS)) {
		snprintf(name, sizeof(name), "%s@%s", designs[i].volume, designs[i].name);
		serve(visit, name);
	}
	return result;
}

static void take_or_fail(struct visit *visit, const struct snapshot_design *designs, uint32_t count)
{
	struct error error;

	if (count && take_set(visit, designs, count, &error))
		note_failure(visit, count, &error);
}

static uint32_t list_due(const struct visit *visit, bool reserved, struct snapshot_design *designs)
{
	uint32_t count = 0;

	for (const struct tended *volume = visit->volumes; volume < visit->volumes + visit->count;
	     volume++)
		if (volume->due && volume->reserved == reserved)
			designs[count++] = (struct snapshot_design){ volume->name, visit->snapshot,
								     visit->now };
	return count;
}

/* All at one instant if they can be. A reservation that does not fit must not stop the others. */
static void take_due(struct visit *visit)
{
	struct snapshot_design *const designs =
		wait_allocate((visit->count + 1) * sizeof(*designs));
	const uint32_t thin = list_due(visit, false, designs);
	const uint32_t count = thin + list_due(visit, true, designs + thin);
	struct error error;

	if (count == thin || take_set(visit, designs, count, &error)) {
		take_or_fail(visit, designs, thin);
		for (uint32_t i = thin; i < count; i++, wait_pace(VOLUME_STEPS))
			take_or_fail(visit, &designs[i], 1);
	}
	platform_free(designs);
}

/* Removal stops at one that has come into use meanwhile, and goes on after it. */
static void remove_expired(struct visit *visit)
{
	struct pool *const pool = visit->known->pool;
	const char *names[REMOVALS_AT_ONCE];
	const uint32_t count = visit->expired_count;
	struct error error;

	for (uint32_t i = 0; i < count; i++)
		names[i] = visit->expired[i];
	for (uint32_t done = 0; done < count; done++) {
		const int result = pool_remove_volumes(pool, names + done, count - done, &error);

		if (result == -EBUSY || result == -ENOENT)
			come_back_at(visit, visit->now + RETRY_SECONDS);
		else if (result)
			note_failure(visit, !visit->found.failures, &error);
		while (done < count && !pool_find_volume(pool, names[done]))
			done++;
		if (done < count)
			serve(visit, names[done]);
	}
	visit->expired_count = 0;
}

/* One that is attached, or is being read, stays until it is left alone. */
static void expire(void *context, struct volume *snapshot)
{
	struct visit *const visit = context;
	char *const short_name = visit->expired[visit->expired_count];
	char name[EXPORT_NAME_BYTES];
	struct error error;

	pool_get_volume_name(snapshot, short_name);
	snprintf(name, sizeof(name), "%s/%s", visit->known->name, short_name);
	if (config_find_volume(daemon_config(), name) || export_client_count(name) ||
	    export_withdraw(name, false, &error))
		come_back_at(visit, visit->now + RETRY_SECONDS);
	else if (++visit->expired_count == REMOVALS_AT_ONCE)
		remove_expired(visit);
}

static struct visit *begin_visit(struct known_pool *known, uint32_t most_volumes)
{
	struct visit *const visit = wait_allocate(sizeof(*visit));

	visit->volumes = wait_allocate((most_volumes + 1) * sizeof(struct tended));
	visit->capacity = most_volumes;
	visit->known = known;
	visit->now = platform_wall_seconds();
	visit->found = (struct known_retention){ .due = UINT64_MAX, .visited = visit->now };
	pool_name_automatic(visit->now, visit->snapshot);
	return visit;
}

/* Thinning goes on even if nothing could be taken, since it may make the room. */
static struct known_retention end_visit(struct visit *visit)
{
	take_due(visit);
	for (size_t i = 0; i < visit->count && !daemon_check_running(NULL); i++) {
		pool_each_expired(visit->known->pool, visit->volumes[i].name, visit->now, expire,
				  visit);
		wait_pace(VOLUME_STEPS);
	}
	remove_expired(visit);

	const struct known_retention found = visit->found;

	platform_free(visit->volumes);
	platform_free(visit);
	return found;
}

static void record_failures(struct known_pool *known, const struct known_retention *found)
{
	struct error text;

	if (found->failures && !known->retention.failures) {
		error_set(&text, 0, "automatic snapshots fail: %.700s", found->cause.text);
		events_raise(known, "snapshots-failing", text.text);
	} else if (!found->failures && known->retention.failures) {
		events_raise(known, "snapshots-resumed", "automatic snapshots work again");
	}
	known->retention.failures = found->failures;
	known->retention.cause = found->cause;
}

static void tend_pool(struct known_pool *known)
{
	struct pool_status status;

	pool_get_status(known->pool, &status);
	known->retention.due = UINT64_MAX;

	struct visit *const visit = begin_visit(known, status.volume_count);

	for (const struct volume *volume = NULL;
	     visit->count < visit->capacity && (volume = pool_next_writable(known->pool, volume));)
		consider(visit, volume);

	const struct known_retention found = end_visit(visit);

	record_failures(known, &found);
	known->retention.visited = found.visited;
	known->retention.due = min_u64(known->retention.due, found.due);
}

void retention_tend_volume(struct known_pool *known, const char *name, struct call *call)
{
	struct visit *const visit = begin_visit(known, 1);
	const struct volume *const volume = pool_find_volume(known->pool, name);

	if (volume)
		consider(visit, volume);

	const struct known_retention found = end_visit(visit);

	if (found.failures)
		call_note(call, "its automatic snapshots fail, and are tried again: %s",
			  found.cause.text);
	/* Only a visit to all of them can say how many fail. */
	known->retention.due = found.failures || known->retention.failures
				       ? 0
				       : min_u64(known->retention.due, found.due);
	daemon_announce();
}

void retention_request(struct known_pool *known)
{
	known->retention.due =
		min_u64(known->retention.due, platform_wall_seconds() + REQUEST_SECONDS);
	daemon_announce();
}

static bool is_tended(const struct known_pool *known)
{
	return known && known->phase == KNOWN_RUNNING && !known->read_only;
}

/* It goes by UUID, since the pool may be renamed or forgotten while this waits for its turn. */
static void tend(void *argument)
{
	const struct uuid id = *(struct uuid *)argument;
	struct known_pool *known = registry_lookup_uuid(&id);
	struct named_turn turn = { 0 };

	free(argument);
	if (known && daemon_take_turn(&turn, known->name, NULL, NULL) == 0) {
		known = registry_lookup_uuid(&id);
		if (is_tended(known) && named_turn_has(&turn, known->name))
			tend_pool(known);
	}
	known = registry_lookup_uuid(&id);
	if (known)
		known->retention.tending = false;
	daemon_release_turn(&turn);
	daemon_announce();
}

static void start_tending(struct known_pool *known)
{
	struct uuid *const id = malloc(sizeof(*id));

	if (!id)
		return;
	*id = known->uuid;
	known->retention.tending = daemon_spawn(tend, id) == 0;
	if (!known->retention.tending)
		free(id);
}

/* The wall clock may jump either way, so it is looked at every second while anything is to come. */
static void run(void *unused)
{
	(void)unused;
	while (daemon_check_running(NULL) == 0) {
		const uint64_t now = platform_wall_seconds();
		bool to_come = false;

		for (struct known_pool *known = registry_next(NULL); known;
		     known = registry_next(known)) {
			const struct known_retention *const state = &known->retention;

			if (!is_tended(known) || state->tending || state->due == UINT64_MAX)
				continue;
			to_come = true;
			if (now >= state->due || now < state->visited)
				start_tending(known);
		}
		daemon_wait(to_come ? SECOND_NS : UINT64_MAX);
	}
}

int retention_start(struct error *error)
{
	return daemon_spawn(run, NULL) ? error_set(error, -ENOMEM, "out of memory") : 0;
}
