#include "format/frame.h"

#include <errno.h>
#include <stdio.h>
#include <strings.h>

#include "format/bytes.h"

#define LENGTH_BYTES 2
#define BRANCH_AT 4
#define SEQUENCE_AT 8
#define SEALED_FLAG 0x80U

static const char *const names[] = { "off", "lz4", "zstd" };

void frame_heading_encode(const struct frame_heading *heading, uint8_t *frame)
{
	bytes_store(frame, LENGTH_BYTES, heading->bytes);
	frame[2] = (uint8_t)(heading->first << 4 | heading->blocks);
	frame[3] = (uint8_t)(heading->compressor | (heading->sealed ? SEALED_FLAG : 0));
}

int frame_heading_decode(struct frame_heading *heading, const uint8_t *frame, uint32_t grains)
{
	*heading = (struct frame_heading){ .bytes = (uint32_t)bytes_load(frame, LENGTH_BYTES),
					   .first = frame[2] >> 4,
					   .blocks = frame[2] & 0xf,
					   .compressor = frame[3] & ~SEALED_FLAG,
					   .sealed = frame[3] & SEALED_FLAG };
	if (heading->bytes < FRAME_LEAST_BODY_BYTES || frame_grains(heading->bytes) != grains ||
	    !heading->blocks || heading->first + heading->blocks > CLUSTER_BLOCKS)
		return -EBADMSG;
	return heading->compressor == COMPRESSOR_LZ4 || heading->compressor == COMPRESSOR_ZSTD
		       ? 0
		       : -EBADMSG;
}

void frame_set_origin(uint8_t *frame, const struct entry *entry)
{
	bytes_store(frame + BRANCH_AT, sizeof(entry->branch), entry->branch);
	bytes_store(frame + SEQUENCE_AT, sizeof(entry->sequence), entry->sequence);
}

void frame_get_origin(const uint8_t *frame, struct entry *entry)
{
	entry->branch = (uint32_t)bytes_load(frame + BRANCH_AT, sizeof(entry->branch));
	entry->sequence = bytes_load(frame + SEQUENCE_AT, sizeof(entry->sequence));
}

struct compression compression_load(const struct extensions *list)
{
	const struct extension record = extensions_find(list, EXTENSION_COMPRESSION);
	const uint8_t *const value = record.value;

	if (!value || record.bytes != 2 || value[0] > COMPRESSOR_ZSTD || value[1] > ZSTD_MOST_LEVEL)
		return (struct compression){ 0 };
	return (struct compression){ value[0], value[1] };
}

int compression_store(struct extensions *list, struct compression compression)
{
	const uint8_t value[] = { (uint8_t)compression.compressor, compression.level };

	return extensions_set(
		list, compression.compressor
			      ? (struct extension){ EXTENSION_COMPRESSION, sizeof(value), value }
			      : (struct extension){ .tag = EXTENSION_COMPRESSION });
}

void compression_format(struct compression compression, char text[NAME_BYTES])
{
	if (compression.level)
		snprintf(text, NAME_BYTES, "%s:%u", names[compression.compressor],
			 compression.level);
	else
		snprintf(text, NAME_BYTES, "%s", names[compression.compressor]);
}

int compression_parse(const char *text, struct compression *compression)
{
	char name[NAME_BYTES];

	for (enum compressor each = COMPRESSOR_NONE; each <= COMPRESSOR_ZSTD; each++) {
		for (int level = 0; level <= (each == COMPRESSOR_ZSTD ? ZSTD_MOST_LEVEL : 0);
		     level++) {
			*compression = (struct compression){ each, (uint8_t)level };
			compression_format(*compression, name);
			if (!strcasecmp(text, name))
				return 0;
		}
	}
	return -EINVAL;
}
