/*
 * JSON documents, for the daemon and the tool. Every call takes NULL for an object, so that a
 * missing key or a failed allocation needs no check at each step.
 */
#pragma once

#include <json-c/json.h>

#include "util/error.h"

#define UUID_TEXT_BYTES 37

struct uuid_text {
	char text[UUID_TEXT_BYTES];
};

/* The result lasts to the end of the caller's statement. */
struct uuid_text document_format_uuid(const struct uuid *uuid);
bool document_parse_uuid(const char *text, struct uuid *uuid);

/* Adds to an object, or with a NULL key to an array. The parent owns `value` from then on. */
void document_add(json_object *parent, const char *key, json_object *value);

/* A NULL or empty `text` becomes null. */
void document_add_text(json_object *parent, const char *key, const char *text);
void document_add_number(json_object *parent, const char *key, uint64_t number);
void document_add_flag(json_object *parent, const char *key, bool flag);
void document_add_uuid(json_object *parent, const char *key, const struct uuid *uuid);

/* These return the new, empty child. */
json_object *document_add_object(json_object *parent, const char *key);
json_object *document_add_array(json_object *parent, const char *key);

/* What is absent reads as NULL, "", 0 or false. */
json_object *document_get(json_object *object, const char *key);
const char *document_text(json_object *object, const char *key);
uint64_t document_number(json_object *object, const char *key);
bool document_flag(json_object *object, const char *key);
size_t document_length(json_object *array);
json_object *document_at(json_object *array, size_t index);

/* Frees an object, all but one value, which is the caller's. */
json_object *document_take(json_object *object, const char *key);

/* Goes through an array of objects. NULL counts as an empty one. */
#define document_for_each(item, array)                                                             \
	for (size_t item##_index = 0, item##_once = 1; item##_once; item##_once = 0)               \
		for (json_object * item; (item = document_at(array, item##_index)); item##_index++)

/*
 * Valid UTF-8, with U+FFFD for each byte that is not. The text lasts until the next call, or until
 * the document changes.
 */
const char *document_print(json_object *document, bool pretty);

/* Leaves such bytes as they are, for a path that is yet to be used. The text is the document's. */
const char *document_print_exactly(json_object *document, bool pretty);

/* With `code`, `errno` and `message`. */
json_object *document_describe_error(const struct error *error);
