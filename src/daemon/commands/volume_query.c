#include "daemon/commands/volume_query.h"

#include <stdlib.h>
#include <string.h>

#include "daemon/commands/target.h"
#include "runtime/platform.h"
#include "runtime/wait.h"
#include "util/text.h"

#define MAX_SORT_KEYS 8
#define COMPARISON_STEPS 4

struct order {
	char text[256];
	uint32_t count;
	struct {
		const char *name;
		int sign;
	} keys[MAX_SORT_KEYS];
};

struct row {
	json_object *object;
	size_t place; /* which settles ties */
};

/* A volume's name stands for its snapshots too. */
static bool has_name(const struct volume *volume, const char *name)
{
	char own[FULL_NAME_BYTES];

	pool_get_volume_name(volume, own);
	return text_starts_with(own, name) && strchr("@", own[strlen(name)]);
}

static int find_family(struct call *call, struct known_pool **known)
{
	struct target target;

	if (target_find_pool(call, &target))
		return call->error.code;
	*known = target.known;
	return pool_next_named(target.known->pool, target.short_name, NULL)
		       ? 0
		       : target_find(call, &target);
}

int volume_query_check(struct call *call, struct known_pool **only)
{
	const struct protocol_request *const request = &call->request;

	if (request->type && !text_has_word("volume snapshot all", request->type))
		return error_set(&call->error, -EINVAL, "'type' takes volume, snapshot or all");
	if (request->pool && request->volume)
		return error_set(&call->error, -EINVAL, "give 'pool' or 'volume', not both");
	if (request->volume)
		return find_family(call, only);
	return request->pool ? registry_find_running(request->pool, only, &call->error) : 0;
}

/* A bare KEY matches any value. */
static bool has_tag(const struct volume *volume, const char *wanted)
{
	const char follower = strchr(wanted, '=') ? '\0' : '=';

	for (const char *tag = NULL; (tag = pool_next_tag(volume, tag));)
		if (text_starts_with(tag, wanted) && tag[strlen(wanted)] == follower)
			return true;
	return false;
}

static bool has_type(const struct volume *volume, const char *type)
{
	struct volume_status status;

	pool_get_volume_status(volume, &status);
	return strcmp(type, status.snapshot ? "volume" : "snapshot") != 0;
}

bool volume_query_selects(const struct protocol_request *request, const struct volume *volume)
{
	for (uint32_t i = 0; i < request->tags.count; i++)
		if (!has_tag(volume, request->tags.tags[i]))
			return false;
	return (!request->volume || has_name(volume, strchr(request->volume, '/') + 1)) &&
	       (!request->type || has_type(volume, request->type));
}

/* A few keys are in a volume's report only where they apply. */
static bool is_key(json_object *rows, const char *name)
{
	return !document_length(rows) ||
	       text_has_word("cold_parity cold_after exclusive shared", name) ||
	       json_object_object_get_ex(document_at(rows, 0), name, NULL);
}

static int read_order(struct call *call, struct order *order)
{
	char *rest = order->text;

	text_copy(order->text, sizeof(order->text), call->request.sort);
	for (const char *name; (name = strsep(&rest, ","));) {
		const bool falls = *name == '-';

		if (order->count == MAX_SORT_KEYS || !is_key(call->result, name + falls))
			return error_set(
				&call->error, -EINVAL,
				"'sort' takes up to %d keys of a volume, with commas between them",
				MAX_SORT_KEYS);
		order->keys[order->count].name = name + falls;
		order->keys[order->count++].sign = falls ? -1 : 1;
	}
	return 0;
}

/* Nulls come first. Digits within text count as numbers, so that vm9 precedes vm10. */
static int compare_values(json_object *a, json_object *b)
{
	if (!a || !b)
		return !!a - !!b;
	if (json_object_is_type(a, json_type_int))
		return (json_object_get_uint64(a) > json_object_get_uint64(b)) -
		       (json_object_get_uint64(a) < json_object_get_uint64(b));
	return strverscmp(json_object_get_string(a), json_object_get_string(b));
}

static int compare_rows(const void *first, const void *second, void *context)
{
	const struct row *const a = first, *const b = second;
	const struct order *const order = context;

	/* Each task has its own stack, and nothing else can see the rows. */
	wait_pace(COMPARISON_STEPS);
	for (uint32_t i = 0; i < order->count; i++) {
		const char *const name = order->keys[i].name;
		const int result = compare_values(document_get(a->object, name),
						  document_get(b->object, name));

		if (result)
			return result < 0 ? -order->keys[i].sign : order->keys[i].sign;
	}
	return (a->place > b->place) - (a->place < b->place);
}

int volume_query_sort(struct call *call)
{
	const size_t count = document_length(call->result);
	struct order order = { .count = 0 };

	if (!call->request.sort)
		return 0;
	if (read_order(call, &order))
		return -EINVAL;

	struct row *const rows = wait_allocate((count + 1) * sizeof(*rows));

	for (size_t i = 0; i < count; i++)
		rows[i] = (struct row){ json_object_get(document_at(call->result, i)), i };
	qsort_r(rows, count, sizeof(*rows), compare_rows, &order);
	for (size_t i = 0; i < count; i++)
		json_object_array_put_idx(call->result, i, rows[i].object);
	platform_free(rows);
	return 0;
}
