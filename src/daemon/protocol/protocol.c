#include "daemon/protocol/protocol.h"

#include <ctype.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/protocol/document.h"
#include "daemon/protocol/names.h"
#include "format/qos.h"
#include "util/text.h"

#define QOS "limit_iops limit_rate weight"
#define VOLUME_LAYOUT                                                                              \
	"mode cleaning parity group cold_group cold_after affinity reserve compress keep tags " QOS
#define SECRET "passphrase key key_file"

static const struct command {
	const char *name;
	const char *required, *optional;
} commands[PROTOCOL_COMMANDS] = {
	[PROTOCOL_DAEMON_WAIT] = { "daemon.wait", "", "" },
	[PROTOCOL_POOL_CREATE] = { "pool.create", "pool devices",
				   "cache parity spare cache_copies write_unit dry_run force if_not_exists" },
	[PROTOCOL_POOL_LIST] = { "pool.list", "", "" },
	[PROTOCOL_POOL_STATUS] = { "pool.status", "pool", "" },
	[PROTOCOL_POOL_STATS] = { "pool.stats", "pool", "" },
	[PROTOCOL_POOL_MAP] = { "pool.map", "pool", "cells" },
	[PROTOCOL_POOL_EVENTS] = { "pool.events", "", "pool follow" },
	[PROTOCOL_POOL_HISTORY] = { "pool.history", "pool", "" },
	[PROTOCOL_POOL_CLEAR] = { "pool.clear", "pool", "device" },
	[PROTOCOL_POOL_SET] = { "pool.set", "pool",
				"spare cache_copies default_group default_affinity" },
	[PROTOCOL_POOL_RENAME] = { "pool.rename", "pool name", "force" },
	[PROTOCOL_POOL_START] = { "pool.start", "pool", "devices name read_only force" },
	[PROTOCOL_POOL_STOP] = { "pool.stop", "pool", "force forget if_exists" },
	[PROTOCOL_POOL_DESTROY] = { "pool.destroy", "pool", "force if_exists" },
	[PROTOCOL_POOL_DRAIN] = { "pool.drain", "pool", "wait" },
	[PROTOCOL_POOL_CLEAN] = { "pool.clean", "pool", "wait" },
	[PROTOCOL_POOL_REBUILD] = { "pool.rebuild", "pool", "wait" },
	[PROTOCOL_POOL_SCRUB] = { "pool.scrub", "pool", "wait pause stop" },
	[PROTOCOL_POOL_SETTLE] = { "pool.settle", "pool", "wait" },
	[PROTOCOL_POOL_CONVERT] = { "pool.convert", "pool", "wait" },
	[PROTOCOL_DEVICE_LIST] = { "device.list", "", "pool" },
	[PROTOCOL_DEVICE_ADD] = { "device.add", "pool",
				  "devices cache group force dry_run if_not_exists" },
	[PROTOCOL_DEVICE_FAIL] = { "device.fail", "pool device", "" },
	[PROTOCOL_DEVICE_ONLINE] = { "device.online", "pool device", "" },
	[PROTOCOL_DEVICE_GROW] = { "device.grow", "pool device", "" },
	[PROTOCOL_DEVICE_REMOVE] = { "device.remove", "pool device", "if_exists" },
	[PROTOCOL_DEVICE_REPLACE] = { "device.replace", "pool device devices", "force dry_run" },
	[PROTOCOL_GROUP_CREATE] = { "group.create", "pool group devices",
				    "parity force dry_run if_not_exists" },
	[PROTOCOL_GROUP_LIST] = { "group.list", "", "pool" },
	[PROTOCOL_GROUP_REMOVE] = { "group.remove", "pool group", "if_exists" },
	[PROTOCOL_VOLUME_CREATE] = { "volume.create", "volume size",
				     VOLUME_LAYOUT " sector_size if_not_exists encrypt " SECRET },
	[PROTOCOL_VOLUME_LIST] = { "volume.list", "", "pool volume type tags sort" },
	[PROTOCOL_VOLUME_NAMES] = { "volume.names", "", "" },
	[PROTOCOL_VOLUME_SHOW] = { "volume.show", "volume", "" },
	[PROTOCOL_VOLUME_URI] = { "volume.uri", "volume", "" },
	[PROTOCOL_VOLUME_SET] = { "volume.set", "volume", VOLUME_LAYOUT " no_reserve wait" },
	[PROTOCOL_VOLUME_RESIZE] = { "volume.resize", "volume size", "grow shrink" },
	[PROTOCOL_VOLUME_RENAME] = { "volume.rename", "volume name", "force" },
	[PROTOCOL_VOLUME_SNAPSHOT] = { "volume.snapshot", "", "volume volumes if_not_exists" },
	[PROTOCOL_VOLUME_HOLD] = { "volume.hold", "volume tag", "if_not_exists" },
	[PROTOCOL_VOLUME_RELEASE] = { "volume.release", "volume tag", "if_exists" },
	[PROTOCOL_VOLUME_CLONE] = { "volume.clone", "volume name",
				    "affinity compress keep tags if_not_exists " QOS },
	[PROTOCOL_VOLUME_ROLLBACK] = { "volume.rollback", "volume", "force" },
	[PROTOCOL_VOLUME_DIFF] = { "volume.diff", "volume", "from offset limit" },
	[PROTOCOL_VOLUME_SEND] = { "volume.send", "volume", "from resume raw" },
	[PROTOCOL_VOLUME_RECEIVE] = { "volume.receive", "volume", "abort" },
	[PROTOCOL_VOLUME_REPLICATED] = { "volume.replicated", "volume destination",
					 "name message finished forget" },
	[PROTOCOL_VOLUME_HINT] = { "volume.hint", "ranges", "volume device lifetime" },
	[PROTOCOL_VOLUME_REMOVE] = { "volume.remove", "volume", "force if_exists" },
	[PROTOCOL_VOLUME_ATTACH] = { "volume.attach", "volume",
				     "via persist no_scan if_not_exists" },
	[PROTOCOL_VOLUME_UNLOCK] = { "volume.unlock", "volume", SECRET " as_plain" },
	[PROTOCOL_VOLUME_LOCK] = { "volume.lock", "volume", "force" },
	[PROTOCOL_VOLUME_REKEY] = { "volume.rekey", "volume",
				    SECRET " new_passphrase new_key new_key_file" },
	[PROTOCOL_VOLUME_DETACH] = { "volume.detach", "volume", "persist force if_exists" },
};

struct argument {
	const char *name;
	int (*read)(const struct argument *argument, json_object *value, void *field,
		    struct error *error);
	size_t offset;
	uint64_t most;
};

static int read_text(const struct argument *argument, json_object *value, void *field,
		     struct error *error)
{
	const size_t length = json_object_get_string_len(value);

	if (length == 0 || length >= PATH_MAX || strlen(json_object_get_string(value)) != length)
		return error_set(error, -EINVAL, "'%s' takes text of 1 to %d bytes, with no NUL",
				 argument->name, PATH_MAX - 1);
	*(const char **)field = json_object_get_string(value);
	return 0;
}

/* Puts a part of a string in place of the whole. */
static int keep_span(json_object *value, struct name_span span, void *field, struct error *error)
{
	char copy[PATH_MAX];

	snprintf(copy, sizeof(copy), "%.*s", span.length, span.start);
	if (!json_object_set_string(value, copy))
		return error_set(error, -ENOMEM, "out of memory");
	*(const char **)field = json_object_get_string(value);
	return 0;
}

static int read_name(const struct argument *argument, json_object *value, void *field,
		     struct error *error)
{
	return read_text(argument, value, field, error)
		       ?: keep_span(value, names_find(json_object_get_string(value)), field, error);
}

/* One of Shale's own words, all of which are in lower case. */
static int read_word(const struct argument *argument, json_object *value, void *field,
		     struct error *error)
{
	const int result = read_text(argument, value, field, error);
	char word[32];

	if (result || !text_copy(word, sizeof(word), json_object_get_string(value)))
		return result;
	for (char *letter = word; *letter; letter++)
		*letter = (char)tolower((unsigned char)*letter);
	return keep_span(value, (struct name_span){ word, (int)strlen(word) }, field, error);
}

/* Any other word is a label, whose letter case counts. */
static int read_affinity(const struct argument *argument, json_object *value, void *field,
			 struct error *error)
{
	return read_text(argument, value, field, error)
		       ?: keep_span(value,
				    names_match("auto exclusive shared",
						json_object_get_string(value)),
				    field, error);
}

static int read_number(const struct argument *argument, json_object *value, void *field,
		       struct error *error)
{
	if (!json_object_is_type(value, json_type_int) || json_object_get_int64(value) < 1 ||
	    json_object_get_uint64(value) > argument->most)
		return error_set(error, -EINVAL, "'%s' takes a whole number from 1 to %" PRIu64,
				 argument->name, argument->most);
	*(uint64_t *)field = json_object_get_uint64(value);
	return 0;
}

static int read_number_or_zero(const struct argument *argument, json_object *value, void *field,
			       struct error *error)
{
	if (json_object_is_type(value, json_type_int) && json_object_get_int64(value) == 0)
		return 0;
	if (!read_number(argument, value, field, error))
		return 0;
	return error_set(error, -EINVAL, "'%s' takes a whole number from 0 to %" PRIu64,
			 argument->name, argument->most);
}

static int read_flag(const struct argument *argument, json_object *value, void *field,
		     struct error *error)
{
	if (!json_object_is_type(value, json_type_boolean))
		return error_set(error, -EINVAL, "'%s' takes true or false", argument->name);
	*(bool *)field = json_object_get_boolean(value);
	return 0;
}

static int read_parity(const struct argument *argument, json_object *value, void *field,
		       struct error *error)
{
	const char *text = "";
	const int result = read_text(argument, value, &text, error);

	return result ? result : protocol_parse_parity(text, field, error);
}

static int read_devices(const struct argument *argument, json_object *value, void *field,
			struct error *error)
{
	struct protocol_devices *const devices = field;
	const size_t count = document_length(value);
	int result = 0;

	if (!json_object_is_type(value, json_type_array) || count > MAX_MEMBERS)
		return error_set(error, -EINVAL, "'%s' takes a list of at most %d devices",
				 argument->name, MAX_MEMBERS);
	devices->count = count;
	for (size_t i = 0; i < count && !result; i++)
		result = read_text(argument, document_at(value, i), &devices->names[i], error);
	return result;
}

static int read_tags(const struct argument *argument, json_object *value, void *field,
		     struct error *error)
{
	struct protocol_tags *const tags = field;
	const size_t count = document_length(value);
	int result = 0;

	if (!json_object_is_type(value, json_type_array) || count > PROTOCOL_MAX_TAGS)
		return error_set(error, -EINVAL, "'%s' takes a list of at most %d, each KEY=VALUE",
				 argument->name, PROTOCOL_MAX_TAGS);
	tags->count = count;
	for (size_t i = 0; i < count && !result; i++)
		result = read_text(argument, document_at(value, i), &tags->tags[i], error);
	return result;
}

static int read_names(const struct argument *argument, json_object *value, void *field,
		      struct error *error)
{
	const size_t count = document_length(value);
	const char *name;
	int result = 0;

	if (!count || count > argument->most)
		return error_set(error, -EINVAL, "'%s' takes a list of 1 to %" PRIu64 " names",
				 argument->name, argument->most);
	for (size_t i = 0; i < count && !result; i++)
		result = read_name(argument, document_at(value, i), &name, error);
	*(json_object **)field = value;
	return result;
}

static bool is_range(json_object *range)
{
	json_object *const offset = document_get(range, "offset"), *const length = document_get(
									   range, "length");

	return json_object_is_type(offset, json_type_int) && json_object_get_int64(offset) >= 0 &&
	       json_object_is_type(length, json_type_int) && json_object_get_int64(length) > 0 &&
	       json_object_object_length(range) == 2;
}

static int read_ranges(const struct argument *argument, json_object *value, void *field,
		       struct error *error)
{
	const size_t count = document_length(value);

	if (!count || count > argument->most)
		return error_set(error, -EINVAL, "an object has from 1 to %" PRIu64 " ranges",
				 argument->most);
	for (size_t i = 0; i < count; i++)
		if (!is_range(document_at(value, i)))
			return error_set(
				error, -EINVAL,
				"each of '%s' has an 'offset' and a 'length' in bytes, and nothing else",
				argument->name);
	*(json_object **)field = value;
	return 0;
}

#define FIELD(name) offsetof(struct protocol_request, name)

static const struct argument arguments[] = {
	{ "pool", read_name, FIELD(pool), 0 },
	{ "volume", read_name, FIELD(volume), 0 },
	{ "volumes", read_names, FIELD(volumes), MAX_VOLUMES },
	{ "keep", read_text, FIELD(keep), 0 },
	{ "tag", read_text, FIELD(tag), 0 },
	{ "mode", read_word, FIELD(mode), 0 },
	{ "group", read_text, FIELD(group), 0 },
	{ "default_group", read_text, FIELD(group), 0 },
	{ "type", read_word, FIELD(type), 0 },
	{ "sort", read_text, FIELD(sort), 0 },
	{ "tags", read_tags, FIELD(tags), 0 },
	{ "cleaning", read_word, FIELD(cleaning), 0 },
	{ "cold_group", read_text, FIELD(cold_group), 0 },
	{ "cold_after", read_number, FIELD(cold_after_seconds), UINT32_MAX },
	{ "lifetime", read_word, FIELD(lifetime), 0 },
	{ "ranges", read_ranges, FIELD(ranges), MAX_OBJECT_RANGES },
	{ "compress", read_text, FIELD(compress), 0 },
	{ "limit_iops", read_number_or_zero, FIELD(limit_iops), UINT32_MAX },
	{ "limit_rate", read_number_or_zero, FIELD(limit_rate_bytes), INT64_MAX },
	{ "weight", read_number, FIELD(weight), QOS_MOST_WEIGHT },
	{ "affinity", read_affinity, FIELD(affinity), 0 },
	{ "default_affinity", read_affinity, FIELD(affinity), 0 },
	{ "via", read_word, FIELD(via), 0 },
	{ "device", read_text, FIELD(device), 0 },
	{ "name", read_name, FIELD(name), 0 },
	{ "devices", read_devices, FIELD(devices), 0 },
	{ "cache", read_devices, FIELD(cache), 0 },
	{ "parity", read_parity, FIELD(parity), 0 },
	{ "size", read_number, FIELD(size_bytes), INT64_MAX },
	{ "sector_size", read_number, FIELD(sector_bytes), UINT32_MAX },
	{ "write_unit", read_number, FIELD(write_unit_bytes), UINT32_MAX },
	{ "spare", read_number, FIELD(spare_percent), 99 },
	{ "cache_copies", read_number_or_zero, FIELD(cache_copies), MAX_MEMBERS },
	{ "cells", read_number, FIELD(cells), UINT32_MAX },
	{ "from", read_name, FIELD(from), 0 },
	{ "resume", read_text, FIELD(resume), 0 },
	{ "destination", read_text, FIELD(destination), 0 },
	{ "message", read_text, FIELD(message), 0 },
	{ "offset", read_number_or_zero, FIELD(offset_bytes), INT64_MAX },
	{ "limit", read_number, FIELD(limit), PROTOCOL_MAX_DIFFERENCES },
	{ "abort", read_flag, FIELD(abort), 0 },
	{ "finished", read_flag, FIELD(finished), 0 },
	{ "key_file", read_text, FIELD(secret.file), 0 },
	{ "new_key_file", read_text, FIELD(new_secret.file), 0 },
	{ "raw", read_flag, FIELD(raw), 0 },
	{ "encrypt", read_flag, FIELD(encrypt), 0 },
	{ "as_plain", read_flag, FIELD(as_plain), 0 },
	{ "dry_run", read_flag, FIELD(dry_run), 0 },
	{ "force", read_flag, FIELD(force), 0 },
	{ "forget", read_flag, FIELD(forget), 0 },
	{ "follow", read_flag, FIELD(follow), 0 },
	{ "no_scan", read_flag, FIELD(no_scan), 0 },
	{ "persist", read_flag, FIELD(persist), 0 },
	{ "read_only", read_flag, FIELD(read_only), 0 },
	{ "reserve", read_flag, FIELD(reserve), 0 },
	{ "no_reserve", read_flag, FIELD(no_reserve), 0 },
	{ "grow", read_flag, FIELD(grow), 0 },
	{ "shrink", read_flag, FIELD(shrink), 0 },
	{ "if_exists", read_flag, FIELD(if_exists), 0 },
	{ "if_not_exists", read_flag, FIELD(if_not_exists), 0 },
	{ "pause", read_flag, FIELD(pause), 0 },
	{ "stop", read_flag, FIELD(stop), 0 },
	{ "wait", read_flag, FIELD(wait), 0 },
};

int protocol_parse_parity(const char *text, struct parity *parity, struct error *error)
{
	char *end;
	const unsigned long data = strtoul(text, &end, 10);
	const bool shaped =
		isdigit((unsigned char)*text) && *end == '+' && isdigit((unsigned char)end[1]);
	const unsigned long redundancy = shaped ? strtoul(end + 1, &end, 10) : 0;

	if (!shaped || *end)
		return error_set(
			error, -EINVAL,
			"'%.64s' is not a parity; write data and parity devices as K+M, such as 3+1%s",
			text,
			isalpha((unsigned char)*text)
				? " for RAID 5 or raidz, 4+2 for RAID 6 or raidz2, or 1+1 for a mirror"
				: "");
	if (data == 0 || redundancy > MAX_PARITY || data > MAX_WIDTH - redundancy)
		return error_set(
			error, -EINVAL,
			"parity %.64s is out of range; K is at least 1, M at most %d, and K+M at most %d",
			text, MAX_PARITY, MAX_WIDTH);
	*parity = (struct parity){ data, redundancy };
	return 0;
}

static int read_document(const char *bytes, size_t length, json_object **document,
			 struct error *error)
{
	if (length > PROTOCOL_MAX_REQUEST_BYTES)
		return error_set(error, -EMSGSIZE, "the request is longer than %" PRIu64 " bytes",
				 PROTOCOL_MAX_REQUEST_BYTES);
	if (length == 0 || memchr(bytes, '\0', length))
		return error_set(error, -EBADMSG, "the request is not JSON text");

	json_tokener *const tokener = json_tokener_new_ex(PROTOCOL_MAX_DEPTH);

	if (!tokener)
		return error_set(error, -ENOMEM, "out of memory");
	json_tokener_set_flags(tokener, JSON_TOKENER_STRICT | JSON_TOKENER_VALIDATE_UTF8);
	/* Secrets pass through its buffer, which must not leave copies behind as it grows. */
	printbuf_memset(tokener->pb, 0, 0, (int)length + 2);
	*document = json_tokener_parse_ex(tokener, bytes, (int)length);
	explicit_bzero(tokener->pb->buf, (size_t)tokener->pb->size);

	const enum json_tokener_error fault = json_tokener_get_error(tokener);

	json_tokener_free(tokener);
	if (fault == json_tokener_error_parse_utf8_string)
		return error_set(error, -EBADMSG, "names and paths must be UTF-8");
	if (fault == json_tokener_error_depth)
		return error_set(error, -EBADMSG, "the request nests deeper than %d levels",
				 PROTOCOL_MAX_DEPTH);
	if (fault != json_tokener_success && fault != json_tokener_continue)
		return error_set(error, -EBADMSG, "the request is not JSON: %s",
				 json_tokener_error_desc(fault));
	if (!json_object_is_type(*document, json_type_object))
		return error_set(error, -EBADMSG,
				 "a request is one whole JSON object, on one line");
	return 0;
}

static int refuse_other_keys(json_object *object, const char *owner, const char *keys,
			     const char *more_keys, struct error *error)
{
	struct json_object_iterator key = json_object_iter_begin(object);
	const struct json_object_iterator end = json_object_iter_end(object);

	for (; !json_object_iter_equal(&key, &end); json_object_iter_next(&key)) {
		const char *const name = json_object_iter_peek_name(&key);

		if (!text_has_word(keys, name) && !text_has_word(more_keys, name))
			return error_set(error, -EINVAL, "%s takes no '%.64s'", owner, name);
	}
	return 0;
}

static int read_envelope(struct protocol_request *request, struct error *error)
{
	json_object *const version = document_get(request->document, "version");
	const char *name = "";
	int result;

	if (!json_object_is_type(version, json_type_int) ||
	    json_object_get_int64(version) != PROTOCOL_VERSION)
		return error_set(
			error, -EPROTONOSUPPORT,
			"shaled speaks version %d of the control protocol; use a client of the same release",
			PROTOCOL_VERSION);
	result = refuse_other_keys(request->document, "a request", "version command", "arguments",
				   error);
	if (!result)
		result = read_text(&(struct argument){ .name = "command" },
				   document_get(request->document, "command"), &name, error);
	if (result)
		return result;
	for (request->command = 0; request->command < PROTOCOL_COMMANDS; request->command++)
		if (strcmp(commands[request->command].name, name) == 0)
			return 0;
	return error_set(error, -ENOSYS,
			 "shaled has no command '%.64s'; if Shale was upgraded, restart the daemon",
			 name);
}

json_object *protocol_arguments(const struct protocol_request *request)
{
	return document_get(request->document, "arguments");
}

/* A group may be given as `group create` takes it, with its pool. */
static void drop_pool_prefix(const struct protocol_request *request, const char **group)
{
	const char *const owner = request->pool ?: request->volume;
	const size_t length = owner ? strcspn(owner, "/") : 0;

	if (length && *group && strncmp(*group, owner, length) == 0 && (*group)[length] == '/')
		*group += length + 1;
}

/* A command that takes a list of volumes needs that, or a single one. */
static int settle_volumes(struct protocol_request *request, struct error *error)
{
	const struct command *const command = &commands[request->command];

	if (!text_has_word(command->optional, "volumes"))
		return 0;
	if (!request->volume == !request->volumes)
		return error_set(error, -EINVAL, "%s needs 'volume' or 'volumes', and not both",
				 command->name);
	if (request->volumes)
		request->volume = json_object_get_string(document_at(request->volumes, 0));
	return 0;
}

static int read_arguments(struct protocol_request *request, struct error *error)
{
	const struct command *const command = &commands[request->command];
	json_object *const given = protocol_arguments(request);
	int result = 0;

	if (given && !json_object_is_type(given, json_type_object))
		return error_set(error, -EINVAL, "'arguments' takes an object");
	if (given)
		result = refuse_other_keys(given, command->name, command->required,
					   command->optional, error);
	for (size_t i = 0; i < ARRAY_COUNT(arguments) && !result; i++) {
		const struct argument *const argument = &arguments[i];
		json_object *value;

		if (json_object_object_get_ex(given, argument->name, &value))
			result = argument->read(argument, value, (char *)request + argument->offset,
						error);
		else if (text_has_word(command->required, argument->name))
			result = error_set(error, -EINVAL, "%s needs '%s'", command->name,
					   argument->name);
	}
	drop_pool_prefix(request, &request->group);
	drop_pool_prefix(request, &request->cold_group);
	result = result ?: protocol_take_secret(given, "", &request->secret, error);
	result = result ?: protocol_take_secret(given, "new_", &request->new_secret, error);
	return result ?: settle_volumes(request, error);
}

int protocol_parse(const char *bytes, size_t length, struct protocol_request *request,
		   struct error *error)
{
	int result;

	*request = (struct protocol_request){ 0 };
	result = read_document(bytes, length, &request->document, error);
	if (!result)
		result = read_envelope(request, error);
	if (!result)
		result = read_arguments(request, error);
	if (result)
		protocol_request_free(request);
	return result;
}

void protocol_request_free(struct protocol_request *request)
{
	secret_free(&request->secret.given);
	secret_free(&request->new_secret.given);
	json_object_put(request->document);
	*request = (struct protocol_request){ 0 };
}
