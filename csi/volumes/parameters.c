#include "csi/volumes/parameters.h"

#include <inttypes.h>
#include <string.h>

#include "daemon/protocol/protocol.h"
#include "util/text.h"
#include "util/units.h"

/* What Kubernetes adds to every class's parameters, or means for its own sidecars. */
#define KUBERNETES_PREFIX "csi.storage.k8s.io/"

struct reading {
	struct rpc *rpc;
	struct parameters *parameters;
	const char *argument, *value;
	struct error error;
};

const char *pairs_find(struct pairs pairs, const char *key)
{
	for (size_t i = pairs.count; i-- > 0;)
		if (strcmp(pairs.all[i]->key, key) == 0)
			return pairs.all[i]->value;
	return NULL;
}

/* The daemon judges it. */
static int read_text(struct reading *reading)
{
	if (!*reading->value)
		return error_set(&reading->error, -EINVAL, "it has no value");
	document_add_text(reading->parameters->layout, reading->argument, reading->value);
	return 0;
}

static int read_parity(struct reading *reading)
{
	return protocol_parse_parity(reading->value, &reading->parameters->parity, &reading->error)
		       ?: read_text(reading);
}

static int add_number(struct reading *reading, uint64_t number)
{
	document_add_number(reading->parameters->layout, reading->argument, number);
	return 0;
}

static int read_count(struct reading *reading)
{
	uint64_t count;

	return units_parse_count(reading->value, 0, INT64_MAX, &count, &reading->error)
		       ?: add_number(reading, count);
}

static int read_size(struct reading *reading)
{
	uint64_t bytes;

	return units_parse_size(reading->value, &bytes, &reading->error)
		       ?: add_number(reading, bytes);
}

static int read_seconds(struct reading *reading)
{
	uint64_t nanoseconds;

	return units_parse_time(reading->value, &nanoseconds, &reading->error)
		       ?: add_number(reading, nanoseconds / SECOND_NS);
}

static int read_tags(struct reading *reading)
{
	json_object *const tags = document_add_array(reading->parameters->layout, "tags");
	char *rest = rpc_format(reading->rpc, "%s", reading->value);

	for (const char *tag; (tag = strsep(&rest, ","));) {
		tag += strspn(tag, " ");
		if (text_starts_with(tag, TAG_PREFIX))
			return error_set(&reading->error, -EINVAL,
					 "tags that start with " TAG_PREFIX " are the driver's");
		document_add_text(tags, NULL, tag);
	}
	return 0;
}

/* A switch needs no value, as on the command line. */
static int read_choice(struct reading *reading, enum choice *choice)
{
	if (!*reading->value || text_has_word("true True TRUE yes on 1", reading->value))
		*choice = CHOICE_YES;
	else if (text_has_word("false False FALSE no off 0", reading->value))
		*choice = CHOICE_NO;
	else
		return error_set(&reading->error, -EINVAL, "it takes true or false");
	return 0;
}

static int read_reserve(struct reading *reading)
{
	return read_choice(reading, &reading->parameters->reserve);
}

static int read_encrypt(struct reading *reading)
{
	return read_choice(reading, &reading->parameters->encrypt);
}

static int read_pool(struct reading *reading)
{
	reading->parameters->pool = reading->value;
	return 0;
}

static int read_sector(struct reading *reading)
{
	uint64_t *const bytes = &reading->parameters->sector_bytes;

	if (units_parse_size(reading->value, bytes, NULL) || (*bytes != 512 && *bytes != 4096))
		return error_set(&reading->error, -EINVAL, "it takes 512 or 4096");
	return 0;
}

static int refuse_size(struct reading *reading)
{
	return error_set(&reading->error, -EINVAL, "a volume's size comes from its claim");
}

static int refuse_key_file(struct reading *reading)
{
	return error_set(&reading->error, -EINVAL, "a key comes from a Secret");
}

static const struct option {
	const char *name, *argument;
	int (*read)(struct reading *reading);
	bool is_fixed;
} options[] = {
	{ "pool", NULL, read_pool, true },
	{ "sector-size", NULL, read_sector, true },
	{ "encrypt", NULL, read_encrypt, true },
	{ "size", NULL, refuse_size, true },
	{ "key-file", NULL, refuse_key_file, true },
	{ "mode", "mode", read_text, false },
	{ "cleaning", "cleaning", read_text, false },
	{ "parity", "parity", read_parity, false },
	{ "group", "group", read_text, false },
	{ "cold-group", "cold_group", read_text, false },
	{ "cold-after", "cold_after", read_seconds, false },
	{ "affinity", "affinity", read_text, false },
	{ "reserve", NULL, read_reserve, false },
	{ "compress", "compress", read_text, false },
	{ "keep", "keep", read_text, false },
	{ "tag", "tags", read_tags, false },
	{ "limit-iops", "limit_iops", read_count, false },
	{ "limit-rate", "limit_rate", read_size, false },
	{ "weight", "weight", read_count, false },
};

static int check_key(struct rpc *rpc, const char *key, bool is_changeable)
{
	struct text_guess guess = { .typed = key };

	if (text_starts_with(key, KUBERNETES_PREFIX))
		return 0;
	for (const struct option *option = options; option < options + ARRAY_COUNT(options);
	     option++) {
		if (strcmp(option->name, key) != 0)
			text_guess_consider(&guess, option->name);
		else if (option->is_fixed && is_changeable)
			return rpc_fail(rpc, GRPC_INVALID_ARGUMENT,
					"'%s' is fixed when a volume is made", key);
		else
			return 0;
	}
	return rpc_fail(rpc, GRPC_INVALID_ARGUMENT,
			"there is no parameter '%.64s'%s; shale-csi(8) lists them", key,
			text_guess_phrase(&guess));
}

static int check_keys(struct rpc *rpc, struct pairs pairs, bool are_changeable)
{
	for (size_t i = 0; i < pairs.count; i++)
		if (check_key(rpc, pairs.all[i]->key, are_changeable))
			return GRPC_INVALID_ARGUMENT;
	return 0;
}

int parameters_read(struct rpc *rpc, struct pairs fixed, struct pairs changeable,
		    struct parameters *parameters)
{
	struct reading reading = { .rpc = rpc, .parameters = parameters };

	*parameters = (struct parameters){ .layout = driver_arguments(rpc, NULL, NULL) };
	if (check_keys(rpc, fixed, false) || check_keys(rpc, changeable, true))
		return GRPC_INVALID_ARGUMENT;
	for (const struct option *option = options; option < options + ARRAY_COUNT(options);
	     option++) {
		reading.argument = option->argument;
		reading.value =
			pairs_find(changeable, option->name) ?: pairs_find(fixed, option->name);
		if (reading.value && option->read(&reading))
			return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "parameter '%s': %s",
					option->name, reading.error.text);
	}
	return 0;
}

int parameters_refuse_any(struct rpc *rpc, struct pairs given)
{
	for (size_t i = 0; i < given.count; i++)
		if (!text_starts_with(given.all[i]->key, KUBERNETES_PREFIX))
			return rpc_fail(rpc, GRPC_INVALID_ARGUMENT,
					"a snapshot takes no parameters, and so no '%.64s'",
					given.all[i]->key);
	return 0;
}

static struct parameters read_again(struct rpc *rpc, struct pairs fixed)
{
	struct parameters parameters;

	ASSERT(!parameters_read(rpc, fixed, (struct pairs){ 0 }, &parameters));
	return parameters;
}

/* Volumes keep it, so its form must not change. */
const char *parameters_digest(struct rpc *rpc, struct pairs fixed)
{
	const struct parameters parameters = read_again(rpc, fixed);
	const char *const text = rpc_format(
		rpc, "%" PRIu64 " %d %s", parameters.sector_bytes, parameters.reserve == CHOICE_YES,
		json_object_to_json_string_ext(parameters.layout, JSON_C_TO_STRING_PLAIN));

	return rpc_format(rpc, "%.16s", ids_digest(rpc, text));
}

const char *parameters_compare_origin(struct rpc *rpc, const struct parameters *parameters,
				      const struct owned *owned)
{
	const char *const pool = document_text(owned->report, "pool");
	const bool is_encrypted = document_flag(owned->report, "encrypted");

	if (parameters->pool && strcmp(parameters->pool, pool) != 0 &&
	    strcmp(parameters->pool, ids_pool(rpc, owned->id)) != 0)
		return rpc_format(rpc, "is in pool %s", pool);
	if (parameters->encrypt == (is_encrypted ? CHOICE_NO : CHOICE_YES))
		return is_encrypted ? "is encrypted" : "is not encrypted";
	if (parameters->sector_bytes &&
	    parameters->sector_bytes != document_number(owned->report, "sector_size"))
		return "has another sector size";
	return NULL;
}

const char *parameters_compare(struct rpc *rpc, struct pairs fixed, const struct owned *volume)
{
	const struct parameters parameters = read_again(rpc, fixed);

	if (!owned_has_tag(volume, TAG_CLASS, parameters_digest(rpc, fixed)))
		return "was made with other parameters";
	return parameters_compare_origin(rpc, &parameters, volume);
}

static json_object *copy_layout(struct rpc *rpc, const struct parameters *parameters,
				const char *id)
{
	json_object *const arguments = owned_arguments(rpc, id);

	json_object_object_foreach(parameters->layout, key, value) {
		json_object *copy = NULL;

		json_object_deep_copy(value, &copy, NULL);
		document_add(arguments, key, copy);
	}
	if (document_get(arguments, "keep"))
		owned_add_tag(rpc, arguments, TAG_KEEP, "yes");
	if (parameters->reserve == CHOICE_YES)
		driver_flagged(arguments, "reserve");
	return arguments;
}

json_object *parameters_for_set(struct rpc *rpc, const struct parameters *parameters,
				const char *id)
{
	json_object *const arguments = copy_layout(rpc, parameters, id);

	if (parameters->reserve == CHOICE_NO)
		driver_flagged(arguments, "no_reserve");
	return arguments;
}

json_object *parameters_for_create(struct rpc *rpc, const struct parameters *parameters,
				   const char *id)
{
	json_object *const arguments = copy_layout(rpc, parameters, id);

	if (parameters->sector_bytes)
		document_add_number(arguments, "sector_size", parameters->sector_bytes);
	return arguments;
}
