#include "ram_volume.h"

#include <stdlib.h>
#include <string.h>

struct published *ram_volume_publish(const char *name, uint64_t size_bytes)
{
	const struct uuid uuid = { { 0x01, 0x23, 0x45, 0x67, 0x89, 0xab, 0xcd, 0xef, 0x10, 0x32 } };
	struct volume *const volume = calloc(1, sizeof(*volume));

	ASSERT(volume);
	volume->size_bytes = size_bytes;
	volume->bytes = calloc(1, size_bytes);
	volume->allocated = calloc(size_bytes / REQUEST_SECTOR_BYTES, sizeof(bool));
	list_init(&volume->pending);
	ASSERT(volume->bytes && volume->allocated && published_add(name, &uuid, volume) == 0);
	return published_find(name);
}

void ram_volume_withdraw(struct published *published)
{
	struct volume *const volume = published->volume;

	published_remove(published);
	ASSERT(!volume->holds && list_empty(&volume->pending));
	free(volume->bytes);
	free(volume->allocated);
	free(volume);
}

static void report_extents(const struct volume *volume, struct request *request)
{
	const uint32_t room = request->extent_count;
	struct request_extent *last = NULL;

	ASSERT(room);
	request->extent_count = 0;
	for (uint64_t at = 0; at < request->length_bytes; at += REQUEST_SECTOR_BYTES) {
		const bool allocated =
			volume->allocated[(request->offset_bytes + at) / REQUEST_SECTOR_BYTES];

		if (!last || last->allocated != allocated) {
			if (request->extent_count == room)
				return;
			last = &request->extents[request->extent_count++];
			*last = (struct request_extent){ .allocated = allocated };
		}
		last->bytes += REQUEST_SECTOR_BYTES;
	}
}

static void change(struct volume *volume, const struct request *request)
{
	const bool writing = request->kind == REQUEST_WRITE;
	uint8_t *const range = volume->bytes + request->offset_bytes;

	ASSERT(!volume->read_only);
	if (writing)
		memcpy(range, request_data(request), request->length_bytes);
	else
		memset(range, 0, request->length_bytes);
	memset(volume->allocated + request->offset_bytes / REQUEST_SECTOR_BYTES,
	       writing || request->flags & REQUEST_NO_HOLE,
	       request->length_bytes / REQUEST_SECTOR_BYTES);
}

/* Fills the slack as the engine may, so that a test sees any of it that leaks. */
static void read_range(const struct volume *volume, const struct request *request)
{
	memset(request->buffer, 0xee,
	       request_buffer_bytes(request->offset_bytes, request->length_bytes));
	memcpy(request_data(request), volume->bytes + request->offset_bytes, request->length_bytes);
}

static void perform(struct volume *volume, struct request *request)
{
	if (request->kind == REQUEST_READ)
		read_range(volume, request);
	else if (request->kind == REQUEST_STATUS)
		report_extents(volume, request);
	else if (request->kind != REQUEST_FLUSH)
		change(volume, request);
}

void volume_submit(struct volume *volume, struct request *request)
{
	ASSERT(volume->holds && request->done);
	ASSERT((request->offset_bytes | request->length_bytes) % REQUEST_SECTOR_BYTES == 0);
	ASSERT(request->offset_bytes <= volume->size_bytes &&
	       request->length_bytes <= volume->size_bytes - request->offset_bytes);
	if (request->kind == REQUEST_READ || request->kind == REQUEST_WRITE)
		ASSERT(request->buffer && (uintptr_t)request->buffer % BLOCK_BYTES == 0 &&
		       request->length_bytes <= REQUEST_MAX_BYTES);
	volume->submitted++;
	volume->last = *request;
	request->result = volume->failure;
	if (!request->result)
		perform(volume, request);
	list_append(volume->pending.next, &request->link);
}

uint32_t ram_volume_answer(struct volume *volume, uint32_t count)
{
	uint32_t answered = 0;

	for (; answered < count && !list_empty(&volume->pending); answered++) {
		struct request *const request =
			CONTAINER_OF(list_pop(&volume->pending), struct request, link);

		request->done(request);
	}
	return answered;
}

uint64_t volume_size_bytes(const struct volume *volume)
{
	return volume->size_bytes;
}

uint32_t volume_sector_bytes(const struct volume *volume)
{
	(void)volume;
	return REQUEST_SECTOR_BYTES;
}

bool volume_read_only(const struct volume *volume)
{
	return volume->read_only;
}

/* Each has one earlier snapshot, since which all that is allocated has changed. */
bool volume_next_earlier(const struct volume *volume, struct earlier_snapshot *snapshot)
{
	const bool first = !snapshot->id;

	*snapshot = (struct earlier_snapshot){ volume_find_earlier(volume, "old"), "old" };
	return first;
}

uint32_t volume_find_earlier(const struct volume *volume, const char *name)
{
	(void)volume;
	return strcmp(name, "old") == 0 ? 7 : 0;
}

bool volume_locked(const struct volume *volume)
{
	(void)volume;
	return false;
}

void volume_hurry(struct volume *volume, bool hurry)
{
	(void)volume;
	(void)hurry;
}

void volume_hold(struct volume *volume)
{
	volume->holds++;
}

void volume_release(struct volume *volume)
{
	ASSERT(volume->holds);
	volume->holds--;
}
