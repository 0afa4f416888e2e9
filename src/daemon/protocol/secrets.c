#include "daemon/protocol/secrets.h"

#include <openssl/crypto.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/protocol/document.h"

static int decode(const char *name, const char *digits, size_t length, struct secret *secret,
		  struct error *error)
{
	struct secret decoded = { .bytes = calloc(length / 2 + 1, 1), .length = length / 2 };
	int result;

	if (!decoded.bytes)
		return error_set(error, -ENOMEM, "out of memory");
	if (strlen(digits) == length &&
	    OPENSSL_hexstr2buf_ex(decoded.bytes, decoded.length, NULL, digits, '\0') == 1)
		result = secret_copy(secret, decoded.bytes, decoded.length, error);
	else
		result = error_set(error, -EINVAL, "'%s' takes pairs of hexadecimal digits", name);
	secret_free(&decoded);
	return result;
}

static int take(json_object *arguments, const char *prefix, const char *form,
		struct protocol_secret *secret, struct error *error)
{
	json_object *value;
	char name[32];
	int result;

	snprintf(name, sizeof(name), "%s%s", prefix, form);
	if (!json_object_object_get_ex(arguments, name, &value))
		return 0;
	if (!json_object_is_type(value, json_type_string))
		return error_set(error, -EINVAL, "'%s' takes text", name);

	char *const text = (char *)json_object_get_string(value);
	const size_t length = (size_t)json_object_get_string_len(value);

	if (protocol_has_secret(secret))
		result = error_set(error, -EINVAL,
				   "give only one of '%spassphrase', '%skey' and '%skey_file'",
				   prefix, prefix, prefix);
	else if (strcmp(form, "key") == 0)
		result = decode(name, text, length, &secret->given, error);
	else
		result = secret_copy(&secret->given, text, length, error);
	explicit_bzero(text, length);
	json_object_object_del(arguments, name);
	return result;
}

int protocol_take_secret(json_object *arguments, const char *prefix, struct protocol_secret *secret,
			 struct error *error)
{
	if (secret->file && *secret->file != '/')
		return error_set(error, -EINVAL, "'%skey_file' takes a full path", prefix);
	return take(arguments, prefix, "passphrase", secret, error)
		       ?: take(arguments, prefix, "key", secret, error);
}

int protocol_add_secret(json_object *arguments, const char *name, const struct secret *secret,
			struct error *error)
{
	const size_t room = 2 * secret->length + 1;
	char *const digits = malloc(room);

	if (!digits)
		return error_set(error, -ENOMEM, "out of memory");
	OPENSSL_buf2hexstr_ex(digits, room, NULL, secret->bytes, secret->length, '\0');
	document_add_text(arguments, name, digits);
	explicit_bzero(digits, room);
	free(digits);
	return 0;
}
