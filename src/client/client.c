#include "client/client.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "format/limits.h"

#define RETRY_PAUSE_US 10000

/* Even a wait of no time lets a daemon that is ready say so. */
#define LEAST_ANSWER_MS 500

struct shale *shale_open(const char *root)
{
	struct shale *const shale = calloc(1, sizeof(*shale));

	if (shale)
		paths_init(&shale->paths, root, &shale->bad_root);
	return shale;
}

void shale_close(struct shale *shale)
{
	free(shale);
}

const char *shale_error(const struct shale *shale)
{
	return shale->error.text;
}

void shale_set_listener(struct shale *shale, shale_listener_fn *listener, void *context)
{
	shale->listener = listener;
	shale->context = context;
}

int shale_wait(struct shale *shale, uint64_t timeout_ms)
{
	const uint64_t deadline_ms = client_now_ms() + min_u64(timeout_ms, INT64_MAX);

	for (;;) {
		const int result = client_exchange(
			shale, "daemon.wait", NULL,
			max_u64(deadline_ms, client_now_ms() + LEAST_ANSWER_MS), NULL);

		if (result != -ECONNREFUSED && result != -ECONNRESET && result != -ESHUTDOWN &&
		    result != -EUSERS)
			return result;
		if (client_now_ms() >= deadline_ms)
			return -ETIMEDOUT;
		usleep(RETRY_PAUSE_US);
	}
}

/* Gives the whole result as JSON, or with a `key` that one string of it. */
static int call(struct shale *shale, const char *command, json_object *arguments, const char *key,
		char **text)
{
	json_object *result;
	int code = client_exchange(shale, command, arguments, CLIENT_NO_DEADLINE, &result);

	if (text) {
		const char *const found =
			key ? json_object_get_string(json_object_object_get(result, key))
			    : json_object_to_json_string_ext(result,
							     JSON_C_TO_STRING_NOSLASHESCAPE);

		*text = !code && found ? strdup(found) : NULL;
		if (!code && !*text)
			code = error_set(&shale->error, found ? -ENOMEM : -EPROTO,
					 "cannot take shaled's answer");
	}
	json_object_put(result);
	return code;
}

int shale_call(struct shale *shale, const char *command, const char *arguments, char **result)
{
	json_object *const parsed = arguments ? json_tokener_parse(arguments) : NULL;

	if (result)
		*result = NULL;
	if (arguments && !parsed)
		return error_set(&shale->error, -EINVAL, "the arguments are not a JSON object");
	return call(shale, command, parsed, NULL, result);
}

int shale_call_with_stream(struct shale *shale, const char *command, const char *arguments, int fd,
			   char **result)
{
	struct client_stream stream = { .fd = fd };

	shale->stream = &stream;

	const int code = shale_call(shale, command, arguments, result);

	shale->stream = NULL;
	free(stream.buffer);
	return code;
}

/* If memory runs out the arguments are incomplete, and the daemon refuses them. */
static json_object *with(json_object *arguments, const char *key, json_object *value)
{
	if (!arguments || json_object_object_add(arguments, key, value))
		json_object_put(value);
	return arguments;
}

static json_object *naming(const char *volume)
{
	return with(json_object_new_object(), "volume", json_object_new_string(volume));
}

int shale_volume_create(struct shale *shale, const char *volume, uint64_t size_bytes)
{
	return call(shale, "volume.create",
		    with(naming(volume), "size", json_object_new_uint64(size_bytes)), NULL, NULL);
}

int shale_volume_remove(struct shale *shale, const char *volume)
{
	return call(shale, "volume.remove", naming(volume), NULL, NULL);
}

int shale_volume_uri(struct shale *shale, const char *volume, char **uri)
{
	return call(shale, "volume.uri", naming(volume), "uri", uri);
}

int shale_volume_snapshot(struct shale *shale, const char *snapshot)
{
	return call(shale, "volume.snapshot", naming(snapshot), NULL, NULL);
}

int shale_volume_attach(struct shale *shale, const char *volume, const char *via, char **path)
{
	return call(shale, "volume.attach",
		    with(naming(volume), "via", json_object_new_string(via ? via : "auto")), "path",
		    path);
}

int shale_volume_detach(struct shale *shale, const char *volume)
{
	return call(shale, "volume.detach", naming(volume), NULL, NULL);
}

static json_object *describe_ranges(const struct shale_range *ranges, size_t count)
{
	json_object *const array = json_object_new_array();

	for (size_t i = 0; array && i < count; i++) {
		json_object *const range = json_object_new_object();

		with(range, "offset", json_object_new_uint64(ranges[i].offset_bytes));
		with(range, "length", json_object_new_uint64(ranges[i].length_bytes));
		if (json_object_array_add(array, range))
			json_object_put(range);
	}
	return array;
}

int client_hint(struct shale *shale, const char *key, const char *name,
		const struct shale_range *ranges, size_t count, enum shale_lifetime lifetime)
{
	static const char *const lifetimes[] = { "short", "medium", "long" };

	if ((size_t)lifetime >= ARRAY_COUNT(lifetimes))
		return error_set(&shale->error, -EINVAL, "a lifetime is short, medium or long");
	if (!count || count > MAX_OBJECT_RANGES)
		return error_set(&shale->error, -EINVAL, "an object has from 1 to %d ranges",
				 MAX_OBJECT_RANGES);

	json_object *const arguments =
		with(json_object_new_object(), key, json_object_new_string(name));

	with(arguments, "ranges", describe_ranges(ranges, count));
	with(arguments, "lifetime", json_object_new_string(lifetimes[lifetime]));
	return call(shale, "volume.hint", arguments, NULL, NULL);
}

int shale_volume_hint(struct shale *shale, const char *volume, const struct shale_range *ranges,
		      size_t count, enum shale_lifetime lifetime)
{
	return client_hint(shale, "volume", volume, ranges, count, lifetime);
}
