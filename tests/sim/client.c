#include "client.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "audit.h"
#include "faults.h"
#include "lineage.h"
#include "pool/pool.h"
#include "replica.h"
#include "rules.h"
#include "runtime/wait.h"
#include "secrets.h"
#include "segment/allocate.h"
#include "space/capacity.h"
#include "world.h"

#define STATUS_EXTENTS 64

struct call {
	struct request request;
	struct countdown countdown;
	struct subject *subject;
	struct volume *volume;
	struct sector_span span;
	stamp_t stamp;
	uint64_t moment;
	bool submitted, counts, was_writable;
	bool was_refused_room; /* rightly, as part of a later write to the same blocks */
	struct list link;
};

struct subject subjects[CLIENT_VOLUMES];

static const char *const kind_names[] = { "read", "write", "zero", "flush", "status" };
static uint32_t volumes_made;
static uint64_t answers;
static struct list unanswered;
static bool ever_in_doubt;
static uint32_t least_redundancy;

void clients_begin(void)
{
	models_begin();
	replica_begin();
	secrets_begin();
	memset(subjects, 0, sizeof(subjects));
	volumes_made = 0;
	answers = 0;
	list_init(&unanswered);
	ever_in_doubt = false;
	least_redundancy = MAX_PARITY;
}

static void drop_subject(struct subject *subject)
{
	model_free(subject->model);
	model_free(subject->alternative);
	*subject = (struct subject){ .presence = VOLUME_ABSENT };
}

void clients_end(void)
{
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++)
		drop_subject(&subjects[i]);
}

uint32_t client_next_number(void)
{
	return volumes_made++;
}

uint64_t client_answers(void)
{
	return answers;
}

bool client_exposed(void)
{
	if (faults_expose(rig.design.parity))
		return true;
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++)
		if (subjects[i].presence != VOLUME_ABSENT && faults_expose(subjects[i].parity))
			return true;
	return false;
}

bool client_ever_exposed(void)
{
	return client_exposed() || faults_harmed_drives() > least_redundancy;
}

bool client_excuses(int result)
{
	return !result || !rig_is_up() || client_exposed();
}

void client_note_doubt(void)
{
	ever_in_doubt = true;
}

void client_note_parity(struct parity parity)
{
	least_redundancy = min_u32(least_redundancy, parity.redundancy);
}

void client_lay_out(struct subject *subject, uint32_t blocks, uint32_t window_blocks,
		    uint64_t gap_blocks)
{
	const uint32_t windows = blocks / window_blocks;

	snprintf(subject->name, sizeof(subject->name), "v%u", volumes_made++);
	subject->window_sectors = window_blocks * BLOCK_SECTORS;
	subject->sectors = windows * subject->window_sectors;
	subject->base_bytes = gap_blocks * BLOCK_BYTES;
	subject->stride_bytes = (window_blocks + gap_blocks) * BLOCK_BYTES;
	subject->size_bytes = windows * subject->stride_bytes;
}

/* A feature cannot be turned on while a member is out of service, or its labels fail. */
bool client_lacks_feature(int result, const struct error *error)
{
	return (result == -ENXIO || result == -EIO) && strstr(error->text, "feature") &&
	       (faults_injected() || faults_ever_harmed() || rig.reshaped);
}

void client_create(struct subject *subject, const struct volume_design *wanted, bool may_be_refused)
{
	struct volume_design design = *wanted;
	struct error error;
	int result;

	design.name = subject->name;
	design.size_bytes = subject->size_bytes;
	subject->parity = design.parity;
	subject->reserved = design.reserve == RESERVE_YES;
	subject->encrypted = design.wrapped_key != NULL;
	subject->model = model_new(subject->name, subject->sectors);
	if (subject->encrypted)
		model_keep_secret(subject->model);
	subject->presence = VOLUME_IN_DOUBT;
	if (design.compress)
		model_vary_texture(subject->model);
	TRACE("create %s: %u+%u, %u blocks in windows of %u, %" PRIu64 " apart", subject->name,
	      design.parity.data, design.parity.redundancy, subject->sectors / BLOCK_SECTORS,
	      subject->window_sectors / BLOCK_SECTORS, subject->stride_bytes / BLOCK_BYTES);
	result = pool_create_volume(rig.pool, &design, &error);
	TRACE("create %s: %s", subject->name, result ? error.text : "done");
	if (!result)
		secrets_unlock(subject);
	if (!rig.crashed && !result)
		subject->presence = VOLUME_PRESENT;
	else if (rig_is_up() &&
		 (result == -ENOSPC ||
		  ((subject->encrypted || design.compress) &&
		   client_lacks_feature(result, &error)) ||
		  result == -EINVAL || (result == -ENOENT && rig.reshaped)) &&
		 may_be_refused)
		drop_subject(subject);
	else
		EXPECT(client_excuses(result), "cannot create a volume: %s", error.text);
}

void client_remove(struct subject *subject)
{
	struct error error;
	int result;

	subject->presence = VOLUME_IN_DOUBT;
	while (subject->in_flight && rig_is_up())
		rig_pause(MILLISECOND_NS);
	if (!rig_is_up()) {
		subject->presence = VOLUME_PRESENT;
		return;
	}
	TRACE("remove %s", subject->name);

	const uint64_t moment = model_moment();

	result = pool_remove_volume(rig.pool, subject->name, &error);
	TRACE("remove %s: %s", subject->name, result ? error.text : "done");
	if (result == -EBUSY && (subject->holds || subject->doubtful_holds)) {
		subject->presence = VOLUME_PRESENT;
		return;
	}
	EXPECT(result || !(subject->holds & ~subject->doubtful_holds),
	       "%s is held, and was removed", subject->name);
	EXPECT(client_excuses(result), "cannot remove a volume: %s", error.text);
	if (rig.crashed || result)
		return;
	rules_catalog_changed(moment);
	drop_subject(subject);
	pool_await_erasure(rig.pool);
}

void clients_restart(void)
{
	uint32_t count = replica_restart();

	lineage_check_sets();
	for (struct subject *subject = subjects; subject < subjects + CLIENT_VOLUMES; subject++) {
		lineage_find(subject);

		const struct volume *const volume =
			subject->model ? pool_find_volume(rig.pool, subject->name) : NULL;

		if (!volume) {
			ever_in_doubt |= subject->presence == VOLUME_IN_DOUBT;
			EXPECT(subject->presence != VOLUME_PRESENT && !subject->resizing &&
				       !subject->alternative,
			       "%s is gone", subject->name);
			drop_subject(subject);
			continue;
		}
		EXPECT(subject->resizing || volume_size_bytes(volume) == subject->size_bytes,
		       "%s has changed its size", subject->name);
		lineage_check_holds(subject, volume);
		subject->presence = VOLUME_PRESENT;
		model_restart(subject->model, faults_keeping(subject->parity));
		count++;
	}
	/* Salvage brings back a volume whose creation or removal a crash cut short. */
	EXPECT(rig_status()->volume_count + rig_status()->snapshot_count == count ||
		       (rig.salvaged && ever_in_doubt),
	       "a removed volume is back");
	rig.owed = KEEP_ANSWERED;
	secrets_unlock_all();
	for (struct subject *subject = subjects; subject < subjects + CLIENT_VOLUMES; subject++)
		if (subject->model && !lineage_settle(subject))
			subject->presence = VOLUME_IN_DOUBT;
}

struct sector_span client_clip(const struct subject *subject, struct sector_span span)
{
	const uint32_t room = subject->window_sectors - span.first % subject->window_sectors;

	span.count = min_u32(min_u32(span.count, room), CLIENT_MOST_BLOCKS * BLOCK_SECTORS);
	return span;
}

uint64_t client_offset(const struct subject *subject, uint32_t sector)
{
	return subject->base_bytes + sector / subject->window_sectors * subject->stride_bytes +
	       sector % subject->window_sectors * SECTOR_BYTES;
}

/* The first modelled sector at or after an offset. */
static uint32_t sector_from(const struct subject *subject, uint64_t offset_bytes)
{
	const uint64_t within = offset_bytes - min_u64(offset_bytes, subject->base_bytes);

	return (uint32_t)(within / subject->stride_bytes * subject->window_sectors +
			  min_u64(within % subject->stride_bytes / SECTOR_BYTES,
				  subject->window_sectors));
}

/* In a group that has lost members for good, stripes are narrower than was asked. */
static struct parity as_narrowed(const struct pool_status *status, const char *group,
				 struct parity asked)
{
	uint32_t members = 0;

	for (const struct pool_device_status *device = status->devices;
	     device < status->devices + status->device_count; device++)
		members += strcmp(device->group, group) == 0 &&
			   strcmp(device->state, "leaving") != 0 &&
			   strcmp(device->state, "abandoned") != 0;
	return capacity_narrow(asked, members);
}

static uint32_t members_online(const struct pool_status *status, const char *group)
{
	uint32_t members = 0;

	for (const struct pool_device_status *device = status->devices;
	     device < status->devices + status->device_count; device++)
		members +=
			strcmp(device->group, group) == 0 && strcmp(device->state, "online") == 0;
	return members;
}

/* With members missing, a narrower stripe saves only the zones that it leaves to the others. */
static uint64_t bytes_at(uint64_t bytes, struct parity own, struct parity parity, uint32_t online)
{
	const uint32_t width = parity_width(parity);
	const uint64_t data_bytes = bytes * parity.data / own.data;

	return min_u64(data_bytes * parity_width(own) / width,
		       online ? data_bytes * online / min_u32(width, online) : 0);
}

/* What a pool's status says could be written to a volume, at the volume's own parity. */
static uint64_t free_bytes_for(const struct call *call)
{
	const struct pool_status *const status = rig_status();
	struct volume_status volume;

	pool_get_volume_status(call->volume, &volume);
	for (uint32_t i = 0; i < status->group_count; i++) {
		const struct pool_group_status *const group = &status->groups[i];
		const struct parity own = as_narrowed(status, group->name, group->parity);
		const struct parity parity =
			as_narrowed(status, group->name,
				    volume.cold_group[0] ? volume.cold_parity : volume.parity);

		if (strcmp(group->name, volume.cold_group[0] ? volume.cold_group : volume.group) ==
		    0)
			return bytes_at(group->free_bytes, own, parity,
					members_online(status, group->name)) *
			       255 / 256;
	}
	world_fail("%s is in no group", volume.name);
}

/* They may share its fate, and be told of that only when there is room again. */
static void refuse_superseded(const struct call *call)
{
	list_for_each(link, &unanswered) {
		struct call *const other = CONTAINER_OF(link, struct call, link);

		other->was_refused_room |= other->subject == call->subject &&
					   other->stamp < call->stamp &&
					   other->span.first == call->span.first &&
					   other->span.count == call->span.count;
	}
}

/* P4: only a write that needs new blocks, and more of them than are free, may find no space. */
static void judge_no_space(const struct call *call)
{
	const struct subject *const subject = call->subject;
	const uint32_t first = call->span.first / BLOCK_SECTORS;
	const uint32_t end =
		(uint32_t)divide_up(call->span.first + call->span.count, BLOCK_SECTORS);
	const bool partial = (call->span.first | call->span.count) % BLOCK_SECTORS;
	/* The new bytes may compress less than the old. */
	const bool may_grow = subject->layered || model_has_texture(subject->model);
	bool overwrite = !may_grow;

	EXPECT(!subject->reserved, "space: none for %s, which is reserved", subject->name);
	/* To zero part of a shared block is to write it anew. */
	EXPECT(call->request.kind == REQUEST_WRITE || call->request.flags & REQUEST_NO_HOLE ||
		       (may_grow && partial),
	       "space: none for a request that needs none");
	for (uint32_t block = first; block < end; block++)
		overwrite &= model_holds_data(subject->model, block, call->moment, call->stamp);
	EXPECT(!overwrite, "space: none to overwrite %s sectors %u+%u", subject->name,
	       call->span.first, call->span.count);
	EXPECT(call->was_refused_room || free_bytes_for(call) < (end - first) * BLOCK_BYTES,
	       "space: none for %u blocks of %s, though %" PRIu64 " are free", end - first,
	       subject->name, free_bytes_for(call) / BLOCK_BYTES);
	refuse_superseded(call);
}

static void judge_failure(const struct call *call)
{
	const struct subject *const subject = call->subject;
	const struct request *const request = &call->request;

	if (faults_expose(subject->parity) || (request->kind != REQUEST_READ && client_exposed()))
		return;
	EXPECT(request->result == -ENOSPC, "%s %s of sectors %u+%u: %s", subject->name,
	       kind_names[request->kind], call->span.first, call->span.count,
	       strerror(-request->result));
	if (!faults_took_space())
		judge_no_space(call);
}

/* To the engine a crash is the loss of every drive, and no reason to say that a flush worked. */
static void note_flush(const struct call *call)
{
	if (call->counts)
		model_flushed(call->subject->model, call->moment);
	if (call->was_writable)
		rules_flush_answered(call->moment);
}

static void note_answer(struct request *request)
{
	struct call *const call = CONTAINER_OF(request, struct call, request);

	TRACE("%s %s sectors %u+%u #%u: %s", call->subject->name, kind_names[request->kind],
	      call->span.first, call->span.count, call->stamp,
	      request->result ? strerror(-request->result) : "done");
	EXPECT(call->submitted, "a request was answered before volume_submit() returned");
	EXPECT(call->countdown.pending == 1, "a request was answered twice");
	call->counts = !rig.crashed;
	if (call->counts && !request->result && call->stamp)
		model_answered(call->stamp, request->flags & REQUEST_FUA);
	if (!request->result && request->kind == REQUEST_FLUSH)
		note_flush(call);
	if (request->kind == REQUEST_WRITE && rig_is_up())
		audit_space();
	if (request->result && rig_is_up())
		judge_failure(call);
	list_remove(&call->link);
	answers++;
	totals->requests++;
	countdown_done(&call->countdown);
}

static void begin(struct call *call)
{
	struct subject *const subject = call->subject;
	struct request *const request = &call->request;

	call->volume = pool_find_volume(rig.pool, subject->name);
	EXPECT(call->volume, "%s is gone", subject->name);
	if (request->kind == REQUEST_WRITE || request->kind == REQUEST_ZERO)
		call->stamp = model_change(subject->model, call->span,
					   request->buffer ? request_data(request) : NULL);
	TRACE("%s %s sectors %u+%u (block %" PRIu64 ") #%u%s", subject->name,
	      kind_names[request->kind], call->span.first, call->span.count,
	      request->offset_bytes / BLOCK_BYTES, call->stamp,
	      request->flags & REQUEST_FUA ? " FUA" : "");
	request->done = note_answer;
	call->moment = model_moment();
	call->was_writable = !volume_read_only(call->volume);
	call->countdown.pending = 1;
	list_append(&unanswered, &call->link);
	subject->in_flight++;
	volume_hold(call->volume);
	volume_submit(call->volume, request);
	call->submitted = true;
}

static int finish(struct call *call)
{
	const struct request *const request = &call->request;

	countdown_wait(&call->countdown);
	if (rig.pool && !rig.stopping)
		volume_release(call->volume);
	if (call->counts && !request->result && request->kind == REQUEST_READ)
		model_judge(call->subject->model, call->span, request_data(request), call->moment);
	free(request->buffer);
	call->subject->in_flight--;
	return call->counts ? request->result : -ESHUTDOWN;
}

static struct call prepare(struct subject *subject, enum request_kind kind, struct sector_span span,
			   uint32_t flags)
{
	struct call call = { .request = { .kind = kind, .flags = flags } };

	call.subject = subject;
	call.span = span;
	if (!span.count)
		return call;
	call.request.offset_bytes = client_offset(subject, span.first);
	call.request.length_bytes = client_offset(subject, span.first + span.count - 1) +
				    SECTOR_BYTES - call.request.offset_bytes;
	if (kind == REQUEST_READ || kind == REQUEST_WRITE) {
		call.request.buffer =
			aligned_alloc(BLOCK_BYTES, request_buffer_bytes(call.request.offset_bytes,
									call.request.length_bytes));
		EXPECT(call.request.buffer, "the simulator itself is out of memory");
	}
	return call;
}

static int send(struct subject *subject, enum request_kind kind, struct sector_span span,
		uint32_t flags)
{
	if (!rig_is_up())
		return -ESHUTDOWN;

	struct call call = prepare(subject, kind, span, flags);

	/* The buffer may have carried this very range before, and must not pass for an answer. */
	for (uint32_t i = 0; kind == REQUEST_READ && i < span.count; i += BLOCK_SECTORS)
		memset(request_data(&call.request) + i * SECTOR_BYTES, 0xff, sizeof(stamp_t));
	begin(&call);
	return finish(&call);
}

int client_read(struct subject *subject, struct sector_span span)
{
	return send(subject, REQUEST_READ, span, 0);
}

int client_write(struct subject *subject, struct sector_span span, uint32_t flags)
{
	return send(subject, REQUEST_WRITE, span, flags);
}

int client_zero(struct subject *subject, struct sector_span span, uint32_t flags)
{
	return send(subject, REQUEST_ZERO, span, flags);
}

int client_flush(struct subject *subject)
{
	return send(subject, REQUEST_FLUSH, (struct sector_span){ 0, 0 }, 0);
}

void client_scatter(struct subject *subject, enum request_kind kind, uint32_t count,
		    uint64_t pattern)
{
	struct call *const calls = world_allocate(count * sizeof(*calls));
	const uint32_t blocks = subject->sectors / BLOCK_SECTORS;

	for (uint32_t i = 0; i < count; i++) {
		const struct sector_span span = { (uint32_t)(scramble(pattern << 16 | i) % blocks) *
							  BLOCK_SECTORS,
						  BLOCK_SECTORS };

		calls[i] = prepare(subject, kind, span, 0);
		begin(&calls[i]);
	}
	for (uint32_t i = 0; i < count; i++)
		finish(&calls[i]);
	free(calls);
}

static void judge_extent(const struct call *call, uint64_t offset_bytes,
			 const struct request_extent *extent)
{
	const struct subject *const subject = call->subject;
	const uint32_t first = sector_from(subject, offset_bytes);
	const struct sector_span span = {
		first, sector_from(subject, offset_bytes + extent->bytes) - first
	};

	EXPECT(extent->bytes && offset_bytes + extent->bytes <=
					call->request.offset_bytes + call->request.length_bytes,
	       "%s has an extent that is empty or too long", subject->name);
	if (extent->allocated)
		EXPECT(span.count * SECTOR_BYTES == extent->bytes,
		       "%s has data near byte %" PRIu64 ", where none was written", subject->name,
		       offset_bytes);
	else
		model_judge(subject->model, span, NULL, call->moment);
}

int client_map(struct subject *subject, struct sector_span span, uint64_t *allocated_bytes)
{
	struct request_extent extents[STATUS_EXTENTS];
	const struct call whole = prepare(subject, REQUEST_STATUS, span, 0);
	const uint64_t end_bytes = whole.request.offset_bytes + whole.request.length_bytes;

	*allocated_bytes = 0;
	for (uint64_t at = whole.request.offset_bytes; at < end_bytes;) {
		struct call call = whole;
		int result;

		call.request.offset_bytes = at;
		call.request.length_bytes = end_bytes - at;
		call.request.extents = extents;
		call.request.extent_count = one_in(8) ? 1 : STATUS_EXTENTS;
		if (!rig_is_up() || subject->presence != VOLUME_PRESENT)
			return -ESHUTDOWN;
		begin(&call);
		result = finish(&call);
		if (result)
			return result;
		EXPECT(call.request.extent_count, "%s gave no extents", subject->name);
		for (uint32_t i = 0; i < call.request.extent_count; at += extents[i++].bytes) {
			judge_extent(&call, at, &extents[i]);
			*allocated_bytes += extents[i].allocated ? extents[i].bytes : 0;
		}
	}
	return 0;
}
