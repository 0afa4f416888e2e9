/* volume.list and volume.names. They take no turn, and give way as they go. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/commands/target.h"
#include "daemon/commands/volume_query.h"
#include "daemon/reports/usage.h"
#include "pool/transfer.h"

#define REPORT_STEPS 256

typedef void list_fn(struct call *call, const struct known_pool *known,
		     const struct volume *volume);

static const struct known_pool *find_running(const char *name)
{
	const struct known_pool *const known = registry_lookup(name);

	return known && known->phase == KNOWN_RUNNING ? known : NULL;
}

/* Of the pool, or of the family that the request names. `index` counts those before it. */
static const struct volume *next_candidate(const struct call *call, const struct pool *pool,
					   const struct volume *before, uint32_t index)
{
	if (!call->request.volume)
		return pool_volume_at(pool, index);

	const char *const name = strchr(call->request.volume, '/') + 1;

	if (strchr(name, '@'))
		return index ? NULL : pool_find_volume(pool, name);
	return pool_next_named(pool, name, before);
}

/* It goes by name, and leaves out the volumes that go meanwhile. */
static int list_pool(struct call *call, const char *pool, bool counts_each, list_fn *add)
{
	const struct known_pool *known = find_running(pool);
	const struct volume *volume = NULL;
	uint32_t count = 0;

	while (known && (volume = next_candidate(call, known->pool, volume, count)))
		count++;

	char(*const names)[FULL_NAME_BYTES] = calloc(count + 1, sizeof(*names));

	if (!names)
		return error_set(&call->error, -ENOMEM, "shaled is out of memory");
	for (uint32_t i = 0; i < count; i++) {
		volume = next_candidate(call, known->pool, volume, i);
		pool_get_volume_name(volume, names[i]);
	}
	/* The newest first, since that count covers those under it. */
	for (uint32_t i = count; counts_each && i-- > 0 && (known = find_running(pool));
	     wait_pace(4))
		if ((volume = pool_find_volume(known->pool, names[i])))
			usage_refresh(call, known, volume);
	for (uint32_t i = 0; i < count && (known = find_running(pool)); i++) {
		volume = pool_find_volume(known->pool, names[i]);
		if (volume && !pool_volume_is_hidden(volume) &&
		    volume_query_selects(&call->request, volume))
			add(call, known, volume);
		wait_pace(REPORT_STEPS);
	}
	free(names);
	return 0;
}

static int list_pools(struct call *call, bool with_usage, list_fn *add)
{
	char pool[NAME_BYTES] = "", only[NAME_BYTES] = "";
	struct known_pool *known = NULL;
	int result = volume_query_check(call, &known);

	if (result)
		return result;
	if (known)
		memcpy(only, known->name, NAME_BYTES);
	call->result = json_object_new_array();
	while (!result && (known = registry_after(pool))) {
		memcpy(pool, known->name, NAME_BYTES);
		if (known->phase != KNOWN_RUNNING || (*only && strcmp(pool, only) != 0))
			continue;
		if (with_usage && !call->request.volume)
			usage_refresh(call, known, NULL);
		result = list_pool(call, pool, with_usage && call->request.volume, add);
	}
	return result;
}

/* Takes a report, and gives a value that prints as it would. That needs a tenth of the memory. */
static json_object *as_text(json_object *report)
{
	char *const text = strdup(document_print(report, false));
	json_object *const value = text ? json_object_new_int(0) : NULL;

	if (!value) {
		free(text);
		return report;
	}
	json_object_set_serializer(value, json_object_userdata_to_json_string, text,
				   json_object_free_userdata);
	json_object_put(report);
	return value;
}

static void add_report(struct call *call, const struct known_pool *known,
		       const struct volume *volume)
{
	json_object *const report = target_describe(known, volume);

	usage_add(call, report, volume);
	document_add(call->result, NULL, call->request.sort ? report : as_text(report));
}

int command_volume_list(struct call *call)
{
	return list_pools(call, true, add_report) ?: volume_query_sort(call);
}

static void add_name(struct call *call, const struct known_pool *known, const struct volume *volume)
{
	char name[EXPORT_NAME_BYTES], short_name[FULL_NAME_BYTES];

	pool_get_volume_name(volume, short_name);
	snprintf(name, sizeof(name), "%s/%s", known->name, short_name);
	document_add_text(document_add_object(call->result, NULL), "name", name);
}

/* For completion, which cannot wait for maps to be read. */
int command_volume_names(struct call *call)
{
	return list_pools(call, false, add_name);
}
