#include "replica.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "faults.h"
#include "lineage.h"
#include "pool/keys.h"
#include "pool/transfer.h"
#include "rules.h"
#include "runtime/wait.h"
#include "secrets.h"
#include "world.h"

#define SOURCES (&subjects[CLIENT_FIRST_OF_REPLICA])
#define COPIES (&subjects[CLIENT_FIRST_OF_REPLICA + 2])
#define TARGET (&subjects[CLIENT_FIRST_OF_REPLICA + 4])

enum flaw {
	FLAW_NONE,
	FLAW_CUT,
	FLAW_DAMAGE,
};

/* A stream in memory. */
struct tape {
	struct conduit conduit;
	uint8_t *bytes;
	uint32_t count, room, read;
};

/* One run. The subjects are kept from going by their counts of requests in flight. */
struct run {
	struct subject *source, *base, *copy;
	char token[RESUME_TOKEN_TEXT_BYTES];
	enum flaw flaw;
	uint32_t flaw_percent; /* how far into the stream it lies */
	bool raw;
	bool locked; /* nobody else is at work, and all keys are taken away meanwhile */
	struct tape tape;
};

static struct {
	char name[NAME_BYTES]; /* of the target, while it is no subject yet */
	bool busy;
	struct subject *arriving; /* the copy whose receive may or may not have been finished */
} replica;

void replica_begin(void)
{
	memset(&replica, 0, sizeof(replica));
}

bool replica_is_busy(void)
{
	return replica.busy;
}

static void dawdle(void)
{
	if (one_in(8))
		wait_ns(draw_scale(1000) * MICROSECOND_NS);
}

static int write_tape(struct conduit *conduit, const struct iovec *parts, uint32_t count,
		      struct error *error)
{
	struct tape *const tape = CONTAINER_OF(conduit, struct tape, conduit);

	(void)error;
	for (const struct iovec *part = parts; part < parts + count; part++) {
		if (!part->iov_len)
			continue;
		tape->bytes = world_make_room(tape->bytes, &tape->room,
					      tape->count + (uint32_t)part->iov_len, 1);
		memcpy(tape->bytes + tape->count, part->iov_base, part->iov_len);
		tape->count += (uint32_t)part->iov_len;
	}
	dawdle();
	return 0;
}

static ssize_t read_tape(struct conduit *conduit, void *buffer, size_t bytes, struct error *error)
{
	struct tape *const tape = CONTAINER_OF(conduit, struct tape, conduit);
	const uint32_t left = min_u32((uint32_t)bytes, tape->count - tape->read);
	const uint32_t count = left && one_in(4) ? draw_between(1, left) : left;

	(void)error;
	memcpy(buffer, tape->bytes + tape->read, count);
	tape->read += count;
	dawdle();
	return count;
}

static bool is_present(const struct subject *subject)
{
	return subject->presence == VOLUME_PRESENT && rig_is_up();
}

static struct volume_status status_of(const char *name)
{
	struct volume_status status;

	pool_get_volume_status(pool_find_volume(rig.pool, name), &status);
	return status;
}

static bool has_identity(const struct subject *snapshot, struct uuid identity)
{
	if (!is_present(snapshot))
		return false;

	const struct uuid own = status_of(snapshot->name).uuid;

	return uuid_equal(&own, &identity);
}

static const char *target_name(void)
{
	return TARGET->presence == VOLUME_ABSENT ? replica.name : TARGET->name;
}

/* Whether a call failed, and a fault or a full pool accounts for that. */
static bool fails(const char *what, int result, const struct error *error)
{
	const struct volume *const volume =
		rig_is_up() ? pool_find_volume(rig.pool, target_name()) : NULL;

	TRACE("%s: %s", what, result ? error->text : "done");
	EXPECT(client_excuses(result) || result == -ENOSPC ||
		       (volume && faults_expose(status_of(target_name()).parity)),
	       "%s fails: %s", what, error->text);
	return result || !rig_is_up();
}

void replica_abort(void)
{
	const struct volume *const volume =
		rig_is_up() ? pool_find_volume(rig.pool, target_name()) : NULL;
	char token[RESUME_TOKEN_TEXT_BYTES];
	struct error error;

	if (volume && pool_get_resume_token(volume, token) &&
	    fails("abort", pool_abort_receive(rig.pool, target_name(), &error), &error))
		client_note_doubt();
}

/* Returns whether the place is free. */
static bool vacate(struct subject *subject)
{
	if (is_present(subject))
		client_remove(subject);
	return subject->presence == VOLUME_ABSENT && rig_is_up();
}

/* The index of the source whose copy the target has, or -1. They have the same index. */
static int find_base(void)
{
	for (int i = 0; i < 2; i++)
		if (is_present(TARGET) && is_present(&SOURCES[i]) &&
		    lineage_is_snapshot_of(&COPIES[i], TARGET) &&
		    has_identity(&COPIES[i], status_of(SOURCES[i].name).uuid))
			return i;
	return -1;
}

static bool can_resume(struct run *run)
{
	const struct volume *const target = pool_find_volume(rig.pool, target_name());
	struct resume_token token;

	return target && pool_get_resume_token(target, run->token) &&
	       !resume_token_parse(run->token, &token, NULL) &&
	       has_identity(run->source, token.identity) &&
	       (run->base ? has_identity(run->base, token.base)
			  : TARGET->presence == VOLUME_ABSENT);
}

static bool start_over(void)
{
	if (!vacate(&COPIES[0]) || !vacate(&COPIES[1]) || !vacate(TARGET))
		return false;

	/* A former target may have been restored from a snapshot, as another subject. */
	const struct volume *const named = pool_find_volume(rig.pool, replica.name);

	if (!named || !pool_volume_is_unfinished(named))
		snprintf(replica.name, sizeof(replica.name), "t%u", client_next_number());
	return true;
}

/* Once there is a base, the source stays the volume that it is of. */
static bool prepare(struct run *run, struct subject *subject, bool resumes)
{
	const int base = find_base(), next = base == 0;

	run->base = base < 0 ? NULL : &SOURCES[base];
	run->source = &SOURCES[next];
	run->copy = &COPIES[next];
	if (!(run->base ? vacate(run->copy) : start_over()))
		return false;
	if (resumes && can_resume(run))
		return true;
	run->token[0] = '\0';
	for (uint32_t i = 0; run->base && i < CLIENT_VOLUMES; i++)
		if (is_present(&subjects[i]) && lineage_is_snapshot_of(run->base, &subjects[i]))
			subject = &subjects[i];
	if (run->base && !lineage_is_snapshot_of(run->base, subject)) {
		vacate(run->base);
		return false;
	}
	/* A held snapshot may be of another volume than the base is. */
	if (!vacate(run->source))
		return !run->base;
	if (is_present(subject) && !subject->frozen && subject != TARGET)
		lineage_snapshot_as(subject, run->source);
	return true;
}

static bool send_stream(struct run *run)
{
	const struct send_design design = { run->source->name, run->base ? run->base->name : NULL,
					    *run->token ? run->token : NULL, run->raw };
	struct tape *const tape = &run->tape;
	struct error error;

	TRACE("send %s from %s%s", design.snapshot, design.base ?: "nothing",
	      design.token ? ", resumed" : "");
	tape->conduit = (struct conduit){ .write = write_tape, .read = read_tape };
	if (fails("send", pool_send(rig.pool, &design, &tape->conduit, &error), &error))
		return false;

	const uint64_t at =
		((uint64_t)tape->count * run->flaw_percent + draw_below(tape->count)) / 100;

	if (run->flaw == FLAW_CUT)
		tape->count = (uint32_t)at;
	if (run->flaw == FLAW_DAMAGE)
		tape->bytes[at] ^= (uint8_t)(1 << draw_below(8));
	return true;
}

static bool is_refusal_of(const struct run *run, int result)
{
	return run->flaw &&
	       (result == -ENODATA ||
		(run->flaw == FLAW_DAMAGE && (result == -EBADMSG || result == -EPROTONOSUPPORT)));
}

/* Returns whether the whole stream is in its stage. */
static bool take_stream(struct run *run, struct receive *receive, bool *changed)
{
	struct error error;
	int result = send_read_header(&receive->stream, &error);

	if (is_refusal_of(run, result) || fails("header", result, &error))
		return false;
	result = pool_begin_receive(rig.pool, receive, &error);
	if (!rig_is_up())
		client_note_doubt();
	*changed = result == -ESTALE && strstr(error.text, "has changed");
	/* The default group may have become too narrow for a new volume. */
	if (*changed || (result == -EINVAL && (rig.reshaped || faults_ever_harmed())) ||
	    client_lacks_feature(result, &error) || fails("begin", result, &error))
		return false;
	client_note_parity(status_of(receive->name).parity);
	result = pool_continue_receive(rig.pool, receive, &error);
	EXPECT(result || !run->flaw, "a stream that is cut or damaged was taken");
	return !is_refusal_of(run, result) && !fails("receive", result, &error);
}

static void take_after(struct subject *subject, const struct subject *source, const char *name)
{
	struct subject made = { .size_bytes = source->size_bytes,
				.base_bytes = source->base_bytes,
				.stride_bytes = source->stride_bytes,
				.sectors = source->sectors,
				.window_sectors = source->window_sectors,
				.presence = VOLUME_IN_DOUBT,
				.parity = status_of(target_name()).parity,
				.layered = true,
				.received = true,
				.encrypted = pool_volume_key_id(
					pool_find_volume(rig.pool, target_name())) };

	snprintf(made.name, sizeof(made.name), "%s", name);
	*subject = made;
}

/* The copy has a model from the moment that it may exist. The target follows it. */
static void settle(bool arrived)
{
	struct subject *const copy = replica.arriving;

	replica.arriving = NULL;
	if (arrived) {
		model_free(TARGET->model);
		TARGET->model = model_copy(copy->model, TARGET->name, 0);
	} else {
		model_free(copy->model);
		*copy = (struct subject){ .presence = VOLUME_ABSENT };
	}
	copy->presence = arrived ? VOLUME_PRESENT : VOLUME_ABSENT;
	TARGET->presence = TARGET->model ? VOLUME_PRESENT : VOLUME_ABSENT;
}

/* 1 if the target differs from the copy of the base, 0 if not, and -1 if that cannot be told. */
static int target_differs(const struct run *run)
{
	struct pool_difference range;
	struct pool_differences list = { .ranges = &range, .count = 1 };
	struct error error;

	if (!run->base)
		return 0;
	if (fails("diff",
		  pool_diff(rig.pool, COPIES[run->base - SOURCES].name, TARGET->name, &list,
			    &error),
		  &error))
		return -1;
	return (int)list.count;
}

static void finish(const struct run *run, struct receive *receive)
{
	char name[2 * NAME_BYTES];
	struct error error;

	if (run->base && (!is_present(TARGET) || TARGET->converting || !lineage_withdraw(TARGET)))
		return;

	const int differs = target_differs(run);

	if (differs < 0) {
		TARGET->presence = VOLUME_PRESENT;
		return;
	}
	snprintf(name, sizeof(name), "%s%s", receive->name, strchr(run->source->name, '@'));
	take_after(run->copy, run->source, name);
	run->copy->frozen = true;
	run->copy->model = model_copy(run->source->model, run->copy->name, 0);
	replica.arriving = run->copy;
	if (!run->base)
		take_after(TARGET, run->source, replica.name);

	const uint64_t moment = model_moment();
	const int result = pool_finish_receive(rig.pool, receive, &error);

	EXPECT(result || !differs, "a stream was received over a target that has changed");
	if (!rig_is_up())
		return;
	if (result == -ENOSPC || (result == -ESTALE && (differs || receive->spoilt))) {
		settle(false);
	} else if (!fails("finish", result, &error)) {
		rules_catalog_changed(moment);
		EXPECT(status_of(run->copy->name).created == status_of(run->source->name).created,
		       "%s has lost its time", run->copy->name);
		settle(true);
	}
}

static void hold_subjects(const struct run *run, int change)
{
	run->source->in_flight += (uint32_t)change;
	if (!run->base)
		return;
	run->base->in_flight += (uint32_t)change;
	COPIES[run->base - SOURCES].in_flight += (uint32_t)change;
}

static void transfer(struct run *run)
{
	char name[NAME_BYTES];
	struct receive receive = { .name = name, .stream.conduit = &run->tape.conduit };
	bool changed = false;

	memcpy(name, target_name(), NAME_BYTES);
	/* The model lets no plaintext of an encrypted volume reach a drive, so its copy is
	 * encrypted too. */
	run->raw |= !run->base || run->locked;
	if (run->locked)
		secrets_lock_all();
	hold_subjects(run, 1);
	TARGET->in_flight++;

	const bool whole = send_stream(run) && take_stream(run, &receive, &changed);

	TARGET->in_flight--;
	if (whole)
		finish(run, &receive);
	hold_subjects(run, -1);
	if (run->locked)
		secrets_unlock_all();
	if (receive.spoilt && !replica.arriving)
		replica_abort();
	if (changed && is_present(&COPIES[run->base - SOURCES]))
		lineage_roll_back(&COPIES[run->base - SOURCES], NULL);
	if (run->base && is_present(run->copy))
		vacate(&COPIES[run->base - SOURCES]);
}

void replica_replicate(struct subject *subject, struct step *step)
{
	static const char *const flaws[] = { "none", "cut", "damage" };
	struct run run = { .flaw = CHOOSE_WORD(step, "flaw", flaws,
					       pick_one_in(3) ? 1 + pick_one_in(3) : 0) };
	run.flaw_percent = choose_between(step, "at", 0, 99, pick_between(0, 99));
	run.raw = choose(step, "raw", !pick_one_in(3));
	run.locked = step_is(step, "replicate-locked");

	const bool resumes = choose(step, "resume", !pick_one_in(4));

	if (replica.busy || replica.arriving)
		return;
	replica.busy = true;
	if (prepare(&run, subject, resumes) && is_present(run.source) &&
	    (!run.base || find_base() == run.base - SOURCES))
		transfer(&run);
	free(run.tape.bytes);
	replica.busy = false;
}

/* The snapshot and the target's new contents come together, or not at all. */
uint32_t replica_restart(void)
{
	if (replica.arriving)
		settle(pool_find_volume(rig.pool, replica.arriving->name));

	const struct volume *const target = pool_find_volume(rig.pool, replica.name);

	return target && pool_volume_is_unfinished(target);
}
