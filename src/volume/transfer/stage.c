#include "volume/transfer/stage.h"

#include <stdio.h>
#include <stdlib.h>

#define HIDDEN_SIGN '%' /* which no user can put in a name */

void stage_name(const struct volume *target, char name[NAME_BYTES])
{
	memset(name, 0, NAME_BYTES);
	snprintf(name, NAME_BYTES, "%c%u", HIDDEN_SIGN, target->description.id);
}

static int set_point(struct extensions *list, struct send_point point)
{
	uint8_t value[sizeof(point)];
	struct codec codec = codec_writer(value, sizeof(value));

	send_point_code(&codec, &point);
	return extensions_set(list, (struct extension){ EXTENSION_RECEIVED_TO, codec.used, value });
}

int stage_describe(struct volume_description *description, const struct send_header *header)
{
	struct extensions *const list = &description->extensions;
	const struct uuid stream[] = { header->identity, header->base };

	description->size_bytes = header->size_bytes;
	description->reserved = false;
	extensions_inherit(list);
	extensions_set(list, (struct extension){ .tag = EXTENSION_TAGS });
	return extensions_set(list,
			      (struct extension){ EXTENSION_RECEIVING, sizeof(stream), stream })
		       ?: set_point(list, (struct send_point){ 0 });
}

void stage_end(struct extensions *list)
{
	extensions_set(list, (struct extension){ .tag = EXTENSION_RECEIVING });
	extensions_set(list, (struct extension){ .tag = EXTENSION_RECEIVED_TO });
}

void stage_mark_replica(struct extensions *list)
{
	extensions_set(list, (struct extension){ EXTENSION_REPLICA, 0, "" });
}

static struct extension find(const struct volume *volume, uint16_t tag)
{
	return extensions_find(&volume->description.extensions, tag);
}

bool volume_is_stage(const struct volume *volume)
{
	return find(volume, EXTENSION_RECEIVING).value;
}

/* One whose target a salvage has lost is shown, so that it can be removed. */
bool stage_is_hidden(const struct volume *volume)
{
	const char *const name = volume->description.name;

	return *name == HIDDEN_SIGN &&
	       volume_find_id(volume->set, (uint32_t)strtoul(name + 1, NULL, 10));
}

bool stage_is_replica(const struct volume *volume)
{
	const bool unwritten = !map_description(&volume->layer->map)->extents;

	return (unwritten && find(volume, EXTENSION_REPLICA).value) || stage_of(volume);
}

struct volume *stage_of(const struct volume *target)
{
	char name[NAME_BYTES];

	if (volume_is_stage(target))
		return (struct volume *)target;
	stage_name(target, name);
	return volume_find(target->set, name, "");
}

bool stage_is_filling(const struct volume *target)
{
	const struct volume *const stage = stage_of(target);

	return stage && stage->pins;
}

static struct codec read_record(const struct volume *stage, uint16_t tag)
{
	const struct extension record = find(stage, tag);

	return codec_reader(record.value, record.bytes);
}

/* A record that is missing reads as zeroes. */
struct resume_token stage_token(const struct volume *stage)
{
	struct codec stream = read_record(stage, EXTENSION_RECEIVING);
	struct codec point = read_record(stage, EXTENSION_RECEIVED_TO);
	struct resume_token token = { 0 };

	codec_uuid(&stream, &token.identity);
	codec_uuid(&stream, &token.base);
	send_point_code(&point, &token.point);
	return token;
}

void stage_set_point(struct volume *stage, struct send_point point)
{
	struct extensions list = stage->description.extensions;

	set_point(&list, point);
	volume_set_extensions(stage, &list);
}
