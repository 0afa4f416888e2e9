#include "daemon/protocol/document.h"

#include <stdlib.h>
#include <string.h>
#include <uuid/uuid.h>

#include "util/text.h"

#define REPLACEMENT "\xef\xbf\xbd"

struct uuid_text document_format_uuid(const struct uuid *uuid)
{
	struct uuid_text out;

	uuid_unparse_lower(uuid->bytes, out.text);
	return out;
}

bool document_parse_uuid(const char *text, struct uuid *uuid)
{
	return uuid_parse(text, uuid->bytes) == 0;
}

static json_object *adopt(json_object *parent, const char *key, json_object *value)
{
	if (parent && (key ? json_object_object_add(parent, key, value)
			   : json_object_array_add(parent, value)) == 0)
		return value;
	json_object_put(value);
	return NULL;
}

void document_add(json_object *parent, const char *key, json_object *value)
{
	adopt(parent, key, value);
}

void document_add_text(json_object *parent, const char *key, const char *text)
{
	adopt(parent, key, text && *text ? json_object_new_string(text) : NULL);
}

void document_add_number(json_object *parent, const char *key, uint64_t number)
{
	adopt(parent, key, json_object_new_uint64(number));
}

void document_add_flag(json_object *parent, const char *key, bool flag)
{
	adopt(parent, key, json_object_new_boolean(flag));
}

void document_add_uuid(json_object *parent, const char *key, const struct uuid *uuid)
{
	document_add_text(parent, key, document_format_uuid(uuid).text);
}

json_object *document_add_object(json_object *parent, const char *key)
{
	return adopt(parent, key, json_object_new_object());
}

json_object *document_add_array(json_object *parent, const char *key)
{
	return adopt(parent, key, json_object_new_array());
}

json_object *document_get(json_object *object, const char *key)
{
	return json_object_object_get(object, key);
}

const char *document_text(json_object *object, const char *key)
{
	const char *const text = json_object_get_string(document_get(object, key));

	return text ? text : "";
}

uint64_t document_number(json_object *object, const char *key)
{
	return json_object_get_uint64(document_get(object, key));
}

bool document_flag(json_object *object, const char *key)
{
	return json_object_get_boolean(document_get(object, key));
}

size_t document_length(json_object *array)
{
	return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

json_object *document_at(json_object *array, size_t index)
{
	return index < document_length(array) ? json_object_array_get_idx(array, index) : NULL;
}

json_object *document_take(json_object *object, const char *key)
{
	json_object *const value = json_object_get(document_get(object, key));

	json_object_put(object);
	return value;
}

const char *document_print_exactly(json_object *document, bool pretty)
{
	const int layout = pretty ? JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED : 0;
	const char *const text =
		json_object_to_json_string_ext(document, layout | JSON_C_TO_STRING_NOSLASHESCAPE);

	return text ? text : "null";
}

static size_t count_stray_bytes(const char *text)
{
	size_t count = 0;

	for (size_t bytes; *text; text += bytes ?: 1) {
		bytes = text_character_bytes(text);
		count += !bytes;
	}
	return count;
}

const char *document_print(json_object *document, bool pretty)
{
	static char *mended;
	const char *text = document_print_exactly(document, pretty);
	const size_t strays = count_stray_bytes(text);

	if (!strays)
		return text;
	free(mended);
	mended = calloc(1, strlen(text) + strays * strlen(REPLACEMENT));
	for (char *end = mended; end && *text;) {
		const size_t bytes = text_character_bytes(text);

		end = bytes ? mempcpy(end, text, bytes) : stpcpy(end, REPLACEMENT);
		text += bytes ?: 1;
	}
	return mended ?: "null";
}

json_object *document_describe_error(const struct error *error)
{
	json_object *const object = json_object_new_object();

	document_add_text(object, "code", strerrorname_np(-error->code));
	document_add_number(object, "errno", -error->code);
	document_add_text(object, "message", error->text);
	return object;
}
