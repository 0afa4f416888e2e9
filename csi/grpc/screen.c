#include "csi/grpc/screen.h"

#include <string.h>

#include "util/text.h"

#define MOST_FIELDS 16384
#define MOST_STRING_BYTES 4096
#define MOST_FIELD_NUMBER ((UINT32_C(1) << 29) - 1)

struct cursor {
	const uint8_t *at, *end;
};

static bool read_varint(struct cursor *cursor, uint64_t *value)
{
	*value = 0;
	for (uint32_t shift = 0; shift < 64 && cursor->at < cursor->end; shift += 7) {
		*value |= (uint64_t)(*cursor->at & 0x7f) << shift;
		if (*cursor->at++ < 0x80)
			return true;
	}
	return false;
}

/* A number has no `payload` worth looking at. */
static bool read_value(struct cursor *cursor, uint64_t wire_type, struct cursor *payload)
{
	uint64_t length = wire_type == PROTOBUF_C_WIRE_TYPE_64BIT ? 8 : 4;

	*payload = (struct cursor){ cursor->at, cursor->at };
	if (wire_type == PROTOBUF_C_WIRE_TYPE_VARINT)
		return read_varint(cursor, &length);
	if (wire_type == PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED
		    ? !read_varint(cursor, &length)
		    : wire_type != PROTOBUF_C_WIRE_TYPE_64BIT &&
			      wire_type != PROTOBUF_C_WIRE_TYPE_32BIT)
		return false;
	if (length > (uint64_t)(cursor->end - cursor->at))
		return false;
	*payload = (struct cursor){ cursor->at, cursor->at + length };
	cursor->at += length;
	return true;
}

static const char *screen_string(struct cursor string)
{
	const size_t length = (size_t)(string.end - string.at);
	char text[MOST_STRING_BYTES + 2];
	size_t valid = 0;

	if (length > MOST_STRING_BYTES)
		return "a string in the request has more than 4096 bytes";
	memcpy(text, string.at, length);
	text[length] = text[length + 1] = '\0';
	for (size_t bytes; (bytes = text_character_bytes(text + valid));)
		valid += bytes;
	explicit_bzero(text, length);
	return valid == length ? NULL : "strings must be UTF-8, with no NUL";
}

/* No type contains itself, which bounds the depth. */
static const char *screen_fields(const ProtobufCMessageDescriptor *type, struct cursor cursor,
				 uint32_t *count)
{
	const char *fault = NULL;
	struct cursor payload;
	uint64_t key;

	while (cursor.at < cursor.end && !fault) {
		if (!read_varint(&cursor, &key) || key >> 3 > MOST_FIELD_NUMBER ||
		    !read_value(&cursor, key & 7, &payload))
			return SCREEN_MALFORMED;
		if (++*count > MOST_FIELDS)
			return "the request has too many fields";

		const ProtobufCFieldDescriptor *const field =
			protobuf_c_message_descriptor_get_field(type, (unsigned)(key >> 3));

		if (field && field->type == PROTOBUF_C_TYPE_STRING)
			fault = screen_string(payload);
		else if (field && field->type == PROTOBUF_C_TYPE_MESSAGE)
			fault = screen_fields(field->descriptor, payload, count);
	}
	return fault;
}

const char *screen_message(const ProtobufCMessageDescriptor *type, const uint8_t *bytes,
			   size_t count)
{
	uint32_t fields = 0;

	return screen_fields(type, (struct cursor){ bytes, bytes + count }, &fields);
}
