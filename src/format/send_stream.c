#include "format/send_stream.h"

#include <inttypes.h>
#include <isa-l/crc.h>

#include "format/bytes.h"
#include "format/frame.h"

#define MAGIC "SHALESND"
#define MAGIC_BYTES 8
#define FEATURE_FRAMES 1
#define KNOWN_FEATURES FEATURE_FRAMES

#define RECORD_HEAD_BYTES 6
#define CHECKSUM_BYTES 4
#define HEADER_MOST_BYTES 4096
#define CHANGES_HEAD_BYTES 10
#define RANGE_BYTES 12
#define RANGE_ZEROES (UINT32_C(1) << 31)
#define RANGE_FRAME (UINT32_C(1) << 30) /* without the bit above */
#define RANGE_GRAINS_SHIFT 8
#define TABLE_MOST_BYTES (CHANGES_HEAD_BYTES + SEND_RECORD_RANGES * RANGE_BYTES)
#define DATA_MOST_BYTES (SEND_RECORD_BLOCKS * BLOCK_BYTES)
#define POINT_BYTES 24

/* In the type of a record, or of a header's field: a reader that does not know it passes over it.
 */
#define OPTIONAL 0x8000

enum record_type {
	RECORD_HEADER = 1,
	RECORD_CHANGES,
	RECORD_END,
};

enum field_type {
	FIELD_NAME = 1,
	FIELD_BASE_NAME,
	FIELD_ORIGIN,
	FIELD_START,
	FIELD_TAGS,
	FIELD_KEY,
	FIELD_SCHEDULE = OPTIONAL | 1,
};

struct record_head {
	uint16_t type;
	uint32_t bytes;
};

uint32_t send_checksum(uint32_t checksum, const void *bytes, size_t count)
{
	return ~crc32_iscsi((uint8_t *)bytes, (int)count, ~checksum);
}

void send_point_add(struct send_point *point, uint64_t address, uint64_t blocks)
{
	point->blocks += blocks;
	point->digest += hash_u64(address + blocks) - hash_u64(address);
}

static void pass_range(struct send_point *point, const struct send_range *range)
{
	if (!range->live)
		send_point_add(point, range->address, range->blocks);
	for (uint32_t i = 0; range->live >> i; i++)
		send_point_add(point, range->address + i, range->live >> i & 1);
}

void send_point_pass(struct send_point *point, const struct send_changes *changes)
{
	for (uint32_t i = 0; i < changes->count; i++)
		pass_range(point, &changes->ranges[i]);
	if (changes->settled > point->address)
		*point = (struct send_point){ .address = changes->settled };
}

void send_point_code(struct codec *codec, struct send_point *point)
{
	CODEC_FIELD(codec, point->address, 8);
	CODEC_FIELD(codec, point->blocks, 8);
	CODEC_FIELD(codec, point->digest, 8);
}

static void code_fixed_part(struct codec *codec, struct send_header *header)
{
	codec_uuid(codec, &header->identity);
	codec_uuid(codec, &header->base);
	CODEC_FIELD(codec, header->size_bytes, 8);
	CODEC_FIELD(codec, header->created, 8);
	CODEC_FIELD(codec, header->estimated_blocks, 8);
	CODEC_FIELD(codec, header->sector_bytes, 4);
}

static uint32_t pack_range(const struct send_range *range)
{
	if (range->live)
		return RANGE_FRAME | range->grains << RANGE_GRAINS_SHIFT | range->live;
	return range->blocks | (range->zeroes ? RANGE_ZEROES : 0);
}

static struct send_range unpack_range(uint64_t address, uint32_t word)
{
	const uint8_t live = (uint8_t)word;

	if ((word & (RANGE_ZEROES | RANGE_FRAME)) != RANGE_FRAME)
		return (struct send_range){ .address = address,
					    .blocks = word & SEND_RANGE_MOST_BLOCKS,
					    .zeroes = word & RANGE_ZEROES };
	return (struct send_range){ .address = address,
				    .blocks = live ? 32 - (uint32_t)__builtin_clz(live) : 0,
				    .live = live,
				    .grains = (word & ~RANGE_FRAME) >> RANGE_GRAINS_SHIFT };
}

static void code_ranges(struct codec *codec, struct send_changes *changes)
{
	for (struct send_range *range = changes->ranges; range < changes->ranges + changes->count;
	     range++) {
		CODEC_FIELD(codec, range->address, 8);
		*range = unpack_range(range->address,
				      (uint32_t)codec_number(codec, pack_range(range), 4));
	}
}

/* Progress is in the volume's bytes, however they are stored. */
static void count_progress(const struct send_stream *stream, const struct send_changes *changes)
{
	uint64_t blocks = changes->data_blocks;

	for (uint32_t i = 0; i < changes->count; i++)
		blocks += (uint32_t)__builtin_popcount(changes->ranges[i].live);
	stream->conduit->done_bytes += blocks * BLOCK_BYTES;
}

bool send_frame_is_sound(const struct send_range *range, const uint8_t *frame)
{
	const uint32_t first = range->address % CLUSTER_BLOCKS;
	struct frame_heading heading;

	return range->live & 1 && range->grains >= FRAME_LEAST_GRAINS &&
	       !frame_heading_decode(&heading, frame, range->grains) && heading.sealed &&
	       first >= heading.first && first + range->blocks <= heading.first + heading.blocks &&
	       send_frame_bytes(range) + FRAME_ENTRY_BYTES <= heading.blocks * BLOCK_BYTES;
}

static void add_to_checksum(struct send_stream *stream, const void *bytes, size_t count)
{
	stream->checksum = send_checksum(stream->checksum, bytes, count);
	stream->offset_bytes += count;
}

static int write_record(struct send_stream *stream, enum record_type type, struct iovec body,
			struct iovec data, struct error *error)
{
	uint8_t head[RECORD_HEAD_BYTES], checksum[CHECKSUM_BYTES];
	const struct iovec parts[] = {
		{ head, sizeof(head) }, body, data, { checksum, sizeof(checksum) }
	};

	bytes_store(head, 2, type);
	bytes_store(head + 2, 4, body.iov_len + data.iov_len);
	for (size_t i = 0; i + 1 < ARRAY_COUNT(parts); i++)
		add_to_checksum(stream, parts[i].iov_base, parts[i].iov_len);
	bytes_store(checksum, sizeof(checksum), stream->checksum);
	stream->offset_bytes += sizeof(checksum);
	return stream->conduit->write(stream->conduit, parts, ARRAY_COUNT(parts), error);
}

/* An empty one is left out. */
static void write_field(struct codec *codec, enum field_type type, void *value, size_t bytes)
{
	if (!bytes)
		return;
	codec_number(codec, type, 2);
	codec_number(codec, bytes, 2);
	codec_bytes(codec, value, bytes);
}

static void write_key(struct codec *codec, struct wrapped_key *key)
{
	codec_number(codec, FIELD_KEY, 2);
	codec_number(codec, WRAPPED_KEY_RECORD_BYTES, 2);
	wrapped_key_code(codec, key);
}

int send_write_header(struct send_stream *stream, struct error *error)
{
	struct send_header *const header = &stream->header;
	uint8_t preamble[MAGIC_BYTES + 8] = MAGIC, body[HEADER_MOST_BYTES], start[POINT_BYTES];
	struct codec codec = codec_writer(start, sizeof(start));

	send_point_code(&codec, &header->start);
	codec = codec_writer(body, sizeof(body));
	code_fixed_part(&codec, header);
	write_field(&codec, FIELD_NAME, header->name, strlen(header->name));
	write_field(&codec, FIELD_BASE_NAME, header->base_name, strlen(header->base_name));
	write_field(&codec, FIELD_ORIGIN, header->origin, strlen(header->origin));
	write_field(&codec, FIELD_START, start,
		    header->start.address || header->start.blocks ? sizeof(start) : 0);
	write_field(&codec, FIELD_TAGS, header->tags, header->tag_bytes);
	if (header->encrypted)
		write_key(&codec, &header->key);
	write_field(&codec, FIELD_SCHEDULE, header->schedule, header->schedule_bytes);
	ASSERT(!codec.failed);
	bytes_store(preamble + MAGIC_BYTES, 4, SEND_VERSION);
	bytes_store(preamble + MAGIC_BYTES + 4, 4, header->framed ? FEATURE_FRAMES : 0);
	add_to_checksum(stream, preamble, sizeof(preamble));
	return stream->conduit->write(stream->conduit,
				      &(struct iovec){ preamble, sizeof(preamble) }, 1, error)
		       ?: write_record(stream, RECORD_HEADER, (struct iovec){ body, codec.used },
				       (struct iovec){ 0 }, error);
}

int send_write_changes(struct send_stream *stream, struct send_changes *changes,
		       struct error *error)
{
	uint8_t table[TABLE_MOST_BYTES];
	struct codec codec = codec_writer(table, sizeof(table));

	codec_number(&codec, changes->settled, 8);
	codec_number(&codec, changes->count, 2);
	code_ranges(&codec, changes);
	count_progress(stream, changes);
	return write_record(stream, RECORD_CHANGES, (struct iovec){ table, codec.used },
			    (struct iovec){ changes->data, send_data_bytes(changes) }, error);
}

int send_write_end(struct send_stream *stream, struct error *error)
{
	return write_record(stream, RECORD_END, (struct iovec){ 0 }, (struct iovec){ 0 }, error);
}

/* Returns how many bytes there were, which is fewer only at the end of the input. */
static ssize_t read_fully(struct conduit *conduit, uint8_t *buffer, size_t bytes,
			  struct error *error)
{
	size_t done = 0;

	for (ssize_t count = 1; done < bytes && count; done += (size_t)count) {
		count = conduit->read(conduit, buffer + done, bytes - done, error);
		if (count < 0)
			return count;
	}
	return (ssize_t)done;
}

static int read_exactly(struct send_stream *stream, void *buffer, size_t bytes, struct error *error)
{
	const ssize_t count = read_fully(stream->conduit, buffer, bytes, error);

	if (count < 0)
		return (int)count;
	if ((size_t)count < bytes)
		return error_set(error, -ENODATA, "the stream is cut short after %" PRIu64 " bytes",
				 stream->offset_bytes + (uint64_t)count);
	add_to_checksum(stream, buffer, bytes);
	return 0;
}

static int refuse_damage(const struct send_stream *stream, const char *what, struct error *error)
{
	return error_set(error, -EBADMSG, "the stream is damaged before byte %" PRIu64 ": %s",
			 stream->offset_bytes, what);
}

static int refuse_novelty(const char *what, uint64_t number, struct error *error)
{
	return error_set(
		error, -EPROTONOSUPPORT,
		"the stream has %s %" PRIu64
		", which this Shale does not know; it is damaged, or needs a later version",
		what, number);
}

static int read_head(struct send_stream *stream, struct record_head *head, struct error *error)
{
	uint8_t bytes[RECORD_HEAD_BYTES] = { 0 };
	const int result = read_exactly(stream, bytes, sizeof(bytes), error);

	*head = (struct record_head){ (uint16_t)bytes_load(bytes, 2),
				      (uint32_t)bytes_load(bytes + 2, 4) };
	return result;
}

/* A CRC that went on over its own value would forget all that came before. */
static int read_checksum(struct send_stream *stream, struct error *error)
{
	const uint32_t expected = stream->checksum;
	uint8_t stored[CHECKSUM_BYTES];
	const int result = read_exactly(stream, stored, sizeof(stored), error);

	stream->checksum = expected;
	if (!result && bytes_load(stored, sizeof(stored)) != expected)
		return refuse_damage(stream, "its checksum is wrong", error);
	return result;
}

static int read_preamble(struct send_stream *stream, bool has_magic, struct error *error)
{
	uint8_t magic[MAGIC_BYTES] = MAGIC, rest[8];
	const ssize_t count =
		has_magic ? MAGIC_BYTES : read_fully(stream->conduit, magic, MAGIC_BYTES, error);

	if (count <= 0)
		return (int)count ?: error_set(error, -ENODATA, "the stream is empty");
	if (memcmp(magic, MAGIC, MAGIC_BYTES) != 0)
		return error_set(
			error, -EBADMSG,
			"that is not a stream from 'shale volume send'; if it was compressed or encrypted, undo that first");
	add_to_checksum(stream, magic, (size_t)count);

	const int result = read_exactly(stream, rest, sizeof(rest), error);

	if (result)
		return result;
	if (bytes_load(rest, 4) != SEND_VERSION)
		return refuse_novelty("version", bytes_load(rest, 4), error);
	if (bytes_load(rest + 4, 4) & ~(uint64_t)KNOWN_FEATURES)
		return refuse_novelty("the set of features", bytes_load(rest + 4, 4), error);
	stream->header.framed = bytes_load(rest + 4, 4) & FEATURE_FRAMES;
	return 0;
}

/* These take all that is left of a field. */
static uint16_t read_value(struct codec *field, void *value, size_t most_bytes)
{
	if (codec_require(field, field->room <= most_bytes))
		codec_bytes(field, value, field->room);
	return (uint16_t)field->used;
}

static void read_name(struct codec *field, char name[NAME_BYTES])
{
	const size_t length = read_value(field, name, NAME_BYTES - 1);

	for (size_t i = 0; i < length; i++)
		codec_require(field, name[i] > ' ' && name[i] <= '~');
}

/* Returns false if it is one that must be known, and is not. */
static bool read_field(struct codec *field, uint16_t type, struct send_header *header)
{
	switch (type) {
	case FIELD_NAME:
		read_name(field, header->name);
		return true;
	case FIELD_BASE_NAME:
		read_name(field, header->base_name);
		return true;
	case FIELD_ORIGIN:
		read_name(field, header->origin);
		return true;
	case FIELD_START:
		send_point_code(field, &header->start);
		codec_require(field, field->used == field->room);
		return true;
	case FIELD_TAGS:
		header->tag_bytes = read_value(field, header->tags, sizeof(header->tags));
		codec_require(field, header->tag_bytes && !header->tags[header->tag_bytes - 1]);
		return true;
	case FIELD_KEY:
		header->encrypted = true;
		wrapped_key_code(field, &header->key);
		codec_require(field, field->used == field->room);
		return true;
	case FIELD_SCHEDULE:
		header->schedule_bytes =
			read_value(field, header->schedule, sizeof(header->schedule));
		return true;
	default:
		return type & OPTIONAL;
	}
}

static bool is_possible(const struct send_header *header)
{
	return (header->sector_bytes == 512 || header->sector_bytes == BLOCK_BYTES) &&
	       header->size_bytes && header->size_bytes <= MAX_VOLUME_BLOCKS * BLOCK_BYTES &&
	       header->size_bytes % header->sector_bytes == 0 && header->created <= INT64_MAX &&
	       header->estimated_blocks <= send_size_blocks(header) &&
	       header->start.address <= send_size_blocks(header) && *header->name &&
	       !uuid_equal(&header->identity, &(struct uuid){ 0 }) &&
	       !uuid_equal(&header->identity, &header->base) &&
	       send_is_incremental(header) == (*header->base_name != 0) &&
	       (send_is_incremental(header) || !*header->origin) &&
	       (header->encrypted || !header->framed);
}

static int decode_header(struct send_stream *stream, const uint8_t *body, size_t bytes,
			 struct error *error)
{
	struct codec codec = codec_reader(body, bytes);

	code_fixed_part(&codec, &stream->header);
	for (uint16_t previous = 0, type; codec.used < codec.room && !codec.failed;
	     previous = type) {
		type = (uint16_t)codec_number(&codec, 0, 2);

		const size_t length = codec_number(&codec, 0, 2);
		struct codec field = codec_reader(body + codec.used, length);

		if (!codec_require(&codec, type > previous && length <= codec.room - codec.used))
			break;
		if (!read_field(&field, type, &stream->header))
			return refuse_novelty("a field of type", type, error);
		codec_require(&codec, !field.failed);
		codec.used += length;
	}
	if (codec.failed || !is_possible(&stream->header))
		return refuse_damage(stream, "its header describes no possible snapshot", error);
	return 0;
}

int send_read_header(struct send_stream *stream, struct error *error)
{
	const bool has_magic = stream->followed;
	uint8_t body[HEADER_MOST_BYTES];
	struct record_head head;

	*stream = (struct send_stream){ .conduit = stream->conduit };

	int result = read_preamble(stream, has_magic, error) ?: read_head(stream, &head, error);

	if (result)
		return result;
	if (head.type != RECORD_HEADER || head.bytes > sizeof(body))
		return refuse_damage(stream, "it starts with no header", error);
	result = read_exactly(stream, body, head.bytes, error) ?: read_checksum(stream, error);
	result = result ?: decode_header(stream, body, head.bytes, error);
	stream->settled = stream->header.start.address;
	stream->conduit->done_bytes = 0;
	stream->conduit->total_bytes = stream->header.estimated_blocks * BLOCK_BYTES;
	return result;
}

static int check_frames(const struct send_stream *stream, const struct send_changes *changes,
			struct error *error)
{
	const uint8_t *frame = send_frames(changes);

	for (const struct send_range *range = changes->ranges;
	     range < changes->ranges + changes->count; frame += send_frame_bytes(range++))
		if (range->live && !(stream->header.framed && send_frame_is_sound(range, frame)))
			return refuse_damage(stream, "a frame does not fit its range", error);
	return 0;
}

/* Also finds where the blocks end, and the frames start. */
static int check_changes(const struct send_stream *stream, struct send_changes *changes,
			 size_t data_bytes, struct error *error)
{
	const uint64_t end = send_size_blocks(&stream->header);
	uint64_t data_blocks = 0, frame_bytes = 0;

	for (const struct send_range *range = changes->ranges;
	     range < changes->ranges + changes->count; range++) {
		if (!range->blocks || range->address < stream->settled || range->address >= end ||
		    range->blocks > end - range->address)
			return refuse_damage(stream, "a range is out of bounds", error);
		data_blocks += send_data_blocks(range);
		frame_bytes += send_frame_bytes(range);
	}
	if (data_blocks * BLOCK_BYTES + frame_bytes != data_bytes ||
	    changes->settled < stream->settled || changes->settled > end)
		return refuse_damage(stream, "a record contradicts itself", error);
	changes->data_blocks = (uint32_t)data_blocks;
	changes->frame_bytes = (uint32_t)frame_bytes;
	return check_frames(stream, changes, error);
}

static int read_changes(struct send_stream *stream, uint32_t bytes, struct send_changes *changes,
			struct error *error)
{
	uint8_t table[TABLE_MOST_BYTES];
	int result = read_exactly(stream, table, CHANGES_HEAD_BYTES, error);

	if (result)
		return result;

	const uint32_t count = (uint32_t)bytes_load(table + 8, 2);
	const size_t table_bytes = CHANGES_HEAD_BYTES + count * RANGE_BYTES;

	if (count > SEND_RECORD_RANGES || bytes < table_bytes ||
	    bytes - table_bytes > DATA_MOST_BYTES)
		return refuse_damage(stream, "a record's length is impossible", error);

	const size_t data_bytes = bytes - table_bytes;
	struct codec ranges =
		codec_reader(table + CHANGES_HEAD_BYTES, table_bytes - CHANGES_HEAD_BYTES);

	result = read_exactly(stream, table + CHANGES_HEAD_BYTES, ranges.room, error);
	result = result ?: read_exactly(stream, changes->data, data_bytes, error);
	result = result ?: read_checksum(stream, error);
	if (result)
		return result;
	changes->settled = bytes_load(table, 8);
	changes->count = count;
	code_ranges(&ranges, changes);
	result = check_changes(stream, changes, data_bytes, error);
	stream->settled = changes->settled;
	count_progress(stream, changes);
	return result;
}

/* Only another stream may follow. */
static int read_past_end(struct send_stream *stream, struct error *error)
{
	uint8_t magic[MAGIC_BYTES];
	const ssize_t count = read_fully(stream->conduit, magic, sizeof(magic), error);

	if (count < 0)
		return (int)count;
	if (count && (count < MAGIC_BYTES || memcmp(magic, MAGIC, MAGIC_BYTES) != 0))
		return error_set(error, -EBADMSG,
				 "the stream goes on past its end, at byte %" PRIu64,
				 stream->offset_bytes);
	stream->ended = true;
	stream->followed = count;
	return 0;
}

int send_read_changes(struct send_stream *stream, struct send_changes *changes, struct error *error)
{
	struct record_head head;
	int result = read_head(stream, &head, error);

	changes->count = changes->data_blocks = changes->frame_bytes = 0;
	changes->settled = stream->settled;
	if (result)
		return result;
	if (head.type == RECORD_CHANGES)
		return read_changes(stream, head.bytes, changes, error);
	if (head.type == RECORD_HEADER ||
	    head.bytes > (head.type == RECORD_END ? 0 : DATA_MOST_BYTES))
		return refuse_damage(stream, "a record is out of place, or too long", error);
	result = read_exactly(stream, changes->data, head.bytes, error)
			 ?: read_checksum(stream, error);
	if (result || head.type & OPTIONAL)
		return result;
	if (head.type != RECORD_END)
		return refuse_novelty("a record of type", head.type, error);
	changes->settled = send_size_blocks(&stream->header);
	return read_past_end(stream, error);
}
