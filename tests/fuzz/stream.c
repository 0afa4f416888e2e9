/* Send streams, and resume tokens. */
#include <stdlib.h>
#include <string.h>

#include "format/bytes.h"
#include "format/resume_token.h"
#include "targets.h"

#define PREAMBLE_BYTES 16
#define HEAD_BYTES 6

struct input {
	struct conduit conduit;
	uint8_t *bytes;
	size_t count, used;
};

static ssize_t read_input(struct conduit *conduit, void *buffer, size_t bytes, struct error *error)
{
	struct input *const input = CONTAINER_OF(conduit, struct input, conduit);
	const size_t count = min_u64(bytes, input->count - input->used);

	(void)error;
	memcpy(buffer, input->bytes + input->used, count);
	input->used += count;
	return (ssize_t)count;
}

/* Chance would never get past a checksum. */
static void mend_checksums(uint8_t *bytes, size_t count)
{
	uint32_t checksum = 0;

	for (size_t start = 0, at = PREAMBLE_BYTES; at + HEAD_BYTES <= count; start = at += 4) {
		at += HEAD_BYTES + bytes_load(bytes + at + 2, 4);
		if (at + 4 > count)
			return;
		checksum = send_checksum(checksum, bytes + start, at - start);
		bytes_store(bytes + at, 4, checksum);
	}
}

static void check_header(const struct send_header *header)
{
	ASSERT(header->size_bytes && send_size_blocks(header) <= MAX_VOLUME_BLOCKS);
	ASSERT(header->size_bytes % 512 == 0 && header->start.address <= send_size_blocks(header));
	ASSERT(strnlen(header->name, NAME_BYTES) - 1 < NAME_BYTES - 1);
	ASSERT(strnlen(header->base_name, NAME_BYTES) < NAME_BYTES);
	ASSERT(header->tag_bytes <= SEND_TAGS_BYTES &&
	       header->schedule_bytes <= SEND_SCHEDULE_BYTES);
	ASSERT(!header->tag_bytes || !header->tags[header->tag_bytes - 1]);
}

static void check_changes(const struct send_changes *changes, uint64_t first, uint64_t end)
{
	uint64_t data_blocks = 0, frame_bytes = 0;

	ASSERT(changes->count <= SEND_RECORD_RANGES);
	for (const struct send_range *range = changes->ranges;
	     range < changes->ranges + changes->count; range++) {
		ASSERT(range->blocks && range->address >= first && range->address < end);
		ASSERT(range->address + range->blocks <= end);
		ASSERT(!range->live ||
		       (range->live & 1 && range->live >> range->blocks == 0 &&
			range->address % CLUSTER_BLOCKS + range->blocks <= CLUSTER_BLOCKS &&
			range->grains >= FRAME_LEAST_GRAINS &&
			range->grains < CLUSTER_BLOCKS * BLOCK_GRAINS));
		data_blocks += send_data_blocks(range);
		frame_bytes += send_frame_bytes(range);
	}
	ASSERT(data_blocks == changes->data_blocks && frame_bytes == changes->frame_bytes);
	ASSERT(send_data_bytes(changes) <= SEND_RECORD_BLOCKS * BLOCK_BYTES);
	ASSERT(changes->settled >= first && changes->settled <= end);
}

static int read_stream(struct send_stream *stream, struct error *error)
{
	static uint8_t data[SEND_RECORD_BLOCKS * BLOCK_BYTES];
	struct send_changes changes = { .data = data };
	int result = send_read_header(stream, error);
	struct send_point point = stream->header.start;

	if (!result)
		check_header(&stream->header);
	while (!result && !stream->ended &&
	       !(result = send_read_changes(stream, &changes, error))) {
		check_changes(&changes, point.address, send_size_blocks(&stream->header));
		send_point_pass(&point, &changes);
	}
	ASSERT(result || point.address == send_size_blocks(&stream->header));
	return result;
}

/* An odd length leaves the checksums as they are. */
void fuzz_stream(const uint8_t *bytes, size_t count)
{
	struct input input = { { .read = read_input }, malloc(count + 1), count, 0 };
	struct send_stream stream = { .conduit = &input.conduit };
	struct error error = { 0 };
	int result;

	ASSERT(input.bytes);
	memcpy(input.bytes, bytes, count);
	if (count % 2 == 0)
		mend_checksums(input.bytes, count);
	do
		result = read_stream(&stream, &error);
	while (!result && stream.followed);
	ASSERT(result ? error.code == result && *error.text : input.used == count);
	free(input.bytes);
}

void fuzz_token(const uint8_t *bytes, size_t count)
{
	char *const text = strndup((const char *)bytes, count), again[RESUME_TOKEN_TEXT_BYTES];
	struct resume_token token;

	ASSERT(text);
	if (!resume_token_parse(text, &token, NULL)) {
		resume_token_format(token, again);
		ASSERT(strcmp(text, again) == 0);
	}
	free(text);
}
