#include "format/extension.h"

#include <string.h>

#include "format/bytes.h"

static size_t end_of(const struct extensions *list, const struct extension *record)
{
	if (!record->value)
		return 0;
	return (size_t)((const uint8_t *)record->value - list->records) + record->bytes;
}

bool extensions_next(const struct extensions *list, struct extension *record)
{
	const size_t offset = end_of(list, record);

	if (offset + EXTENSION_HEAD_BYTES > list->bytes)
		return false;

	const uint8_t *const head = list->records + offset;

	*record = (struct extension){ (uint16_t)bytes_load(head, 2), bytes_load(head + 2, 2),
				      head + EXTENSION_HEAD_BYTES };
	return true;
}

struct extension extensions_find(const struct extensions *list, uint16_t tag)
{
	for (struct extension record = { 0 }; extensions_next(list, &record);)
		if (record.tag == tag)
			return record;
	return (struct extension){ .tag = tag };
}

bool extensions_find_name(const struct extensions *list, uint16_t tag, char name[NAME_BYTES])
{
	const struct extension record = extensions_find(list, tag);
	const char *const text = record.value;

	if (!record.bytes || record.bytes >= NAME_BYTES)
		return false;
	for (size_t i = 0; i < record.bytes; i++)
		if (text[i] <= ' ' || text[i] > '~')
			return false;
	memset(name, 0, NAME_BYTES);
	memcpy(name, text, record.bytes);
	return true;
}

const char *extensions_next_text(const struct extensions *list, uint16_t tag, const char *text)
{
	const struct extension record = extensions_find(list, tag);
	const char *const first = record.value;

	if (!record.bytes || first[record.bytes - 1])
		return NULL;
	text = text ? text + strlen(text) + 1 : first;
	return text < first + record.bytes ? text : NULL;
}

static void write_record(struct codec *codec, struct extension record)
{
	codec_number(codec, record.tag, 2);
	codec_number(codec, record.bytes, 2);
	codec_bytes(codec, (void *)record.value, record.bytes);
}

/* Writes the list's records whose tags lie in a range. */
static void write_tags(struct codec *codec, const struct extensions *list, uint32_t first,
		       uint32_t end)
{
	for (struct extension record = { 0 }; extensions_next(list, &record);)
		if (record.tag >= first && record.tag < end)
			write_record(codec, record);
}

int extensions_set(struct extensions *list, struct extension record)
{
	struct extensions changed = { 0 };
	struct codec codec = codec_writer(changed.records, sizeof(changed.records));

	if (!record.tag)
		return -EINVAL;
	write_tags(&codec, list, 0, record.tag);
	if (record.value)
		write_record(&codec, record);
	write_tags(&codec, list, record.tag + 1U, UINT16_MAX + 1U);
	if (codec.failed)
		return -E2BIG;
	changed.bytes = (uint16_t)codec.used;
	*list = changed;
	return 0;
}

/* The others have the higher tags, and so come last. */
void extensions_inherit(struct extensions *list)
{
	size_t kept = 0;

	for (struct extension record = { 0 };
	     extensions_next(list, &record) && !(record.tag & EXTENSION_UNINHERITED);)
		kept = end_of(list, &record);
	list->bytes = (uint16_t)kept;
}

static bool is_well_formed(const struct extensions *list)
{
	struct extension record = { 0 };

	for (uint16_t previous = 0; extensions_next(list, &record); previous = record.tag)
		if (record.tag <= previous)
			return false;
	return end_of(list, &record) == list->bytes;
}

void extensions_code(struct codec *codec, struct extensions *list)
{
	CODEC_FIELD(codec, list->bytes, 2);
	if (!codec_require(codec, list->bytes <= EXTENSIONS_MOST_BYTES))
		return;
	codec_bytes(codec, list->records, list->bytes);
	codec_require(codec, is_well_formed(list));
}
