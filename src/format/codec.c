#include "format/codec.h"

#include "format/bytes.h"

struct codec codec_writer(void *buffer, size_t bytes)
{
	return (struct codec){ .at = buffer, .room = bytes, .writing = true };
}

struct codec codec_reader(const void *buffer, size_t bytes)
{
	return (struct codec){ .at = (uint8_t *)buffer, .room = bytes };
}

bool codec_require(struct codec *codec, bool condition)
{
	codec->failed |= !condition;
	return !codec->failed;
}

int codec_result(const struct codec *codec)
{
	return codec->failed ? -EBADMSG : 0;
}

void codec_bytes(struct codec *codec, void *value, size_t bytes)
{
	if (!codec_require(codec, bytes <= codec->room - codec->used)) {
		if (!codec->writing)
			memset(value, 0, bytes);
		return;
	}
	if (!codec->writing)
		memcpy(value, codec->at + codec->used, bytes);
	else
		memcpy(codec->at + codec->used, value, bytes);
	codec->used += bytes;
}

uint64_t codec_number(struct codec *codec, uint64_t value, size_t bytes)
{
	uint64_t stored = codec->writing ? htole64(value) : 0;

	codec_bytes(codec, &stored, bytes);
	return le64toh(stored);
}

void codec_uuid(struct codec *codec, struct uuid *uuid)
{
	codec_bytes(codec, uuid->bytes, sizeof(uuid->bytes));
}

bool parity_valid(struct parity parity)
{
	return parity.data >= 1 && parity.redundancy <= MAX_PARITY &&
	       parity_width(parity) <= MAX_WIDTH;
}

void codec_parity(struct codec *codec, struct parity *parity)
{
	CODEC_FIELD(codec, parity->data, 1);
	CODEC_FIELD(codec, parity->redundancy, 1);
	codec_require(codec, parity_valid(*parity));
}

void codec_name(struct codec *codec, char *name, size_t bytes)
{
	codec_bytes(codec, name, bytes);
	codec_require(codec, name[bytes - 1] == '\0');
	name[bytes - 1] = '\0';
	for (const char *letter = name; *letter; letter++)
		codec_require(codec, *letter > ' ' && *letter <= '~');
}
