#include "daemon/pools/replications.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/core/daemon.h"
#include "pool/transfer.h"
#include "runtime/loop.h"
#include "runtime/platform.h"
#include "util/files.h"
#include "util/log.h"

#define MOST_REPLICATIONS 20000
#define FILE_MOST_BYTES (128 * MIB)

static struct {
	json_object *records; /* by the pool's UUID, the volume and the destination */
	char path[PATHS_BYTES + 32];
	struct turn saving;
} state;

void replications_load(void)
{
	char *text = NULL;
	size_t length;

	turn_init(&state.saving);
	snprintf(state.path, sizeof(state.path), "%s/replications", daemon_paths()->state_folder);

	const int result = files_read(state.path, FILE_MOST_BYTES, &text, &length);

	state.records = result ? NULL : json_tokener_parse(text);
	if (!result)
		free(text);
	if (json_object_is_type(state.records, json_type_object))
		return;
	if (result != -ENOENT)
		log_warning("cannot read %s, so replications are unknown until they next run",
			    state.path);
	json_object_put(state.records);
	state.records = json_object_new_object();
}

void replications_exit(void)
{
	json_object_put(state.records);
}

static int write_file(void *text)
{
	return files_replace(state.path, text, strlen(text));
}

static int save(struct error *error)
{
	turn_take(&state.saving);

	char *const text = strdup(document_print(state.records, true));
	const int result = text ? loop_offload(write_file, text) : -ENOMEM;

	free(text);
	turn_release(&state.saving);
	return result ? error_set(error, result, "cannot write %s: %s", state.path,
				  strerror(-result))
		      : 0;
}

static void update(json_object *record, const struct replication_news *news)
{
	if (news->snapshot)
		document_add_text(record, "snapshot", news->snapshot);
	if (news->failure || news->finished) {
		document_add_text(record, "error", news->failure);
		document_add_number(record, "last_run", platform_wall_seconds());
	}
	if (news->finished && !news->failure)
		document_add_number(record, "last_success", platform_wall_seconds());
}

int replications_record(const struct known_pool *known, const struct replication_news *news,
			struct error *error)
{
	char key[UUID_TEXT_BYTES + 1024];

	snprintf(key, sizeof(key), "%s/%.200s %.600s", document_format_uuid(&known->uuid).text,
		 news->volume, news->destination);

	json_object *record = document_get(state.records, key);

	if (news->forget) {
		json_object_object_del(state.records, key);
		return save(error);
	}
	/* A mistyped name is no replication. */
	if (!record && !pool_find_volume(known->pool, news->volume))
		return 0;
	if (!record && json_object_object_length(state.records) >= MOST_REPLICATIONS)
		return error_set(
			error, -EMLINK,
			"shaled knows of %u replications, its limit; drop some with --forget",
			MOST_REPLICATIONS);
	record = record ?: document_add_object(state.records, key);
	document_add_text(record, "volume", news->volume);
	document_add_text(record, "destination", news->destination);
	update(record, news);
	return save(error);
}

static void describe(json_object *rows, const struct known_pool *known, json_object *record)
{
	static const char *const kept[] = { "volume",	"destination",	"snapshot",
					    "last_run", "last_success", "error" };
	const char *const volume = document_text(record, "volume");
	const bool failed = document_get(record, "error");

	if (!failed && !pool_find_volume(known->pool, volume))
		return;

	json_object *const row = document_add_object(rows, NULL);
	const struct pool_backlog backlog =
		pool_get_backlog(known->pool, volume, document_text(record, "snapshot"));
	const uint64_t now = platform_wall_seconds();

	for (size_t i = 0; i < ARRAY_COUNT(kept); i++)
		document_add(row, kept[i], json_object_get(document_get(record, kept[i])));
	document_add_text(row, "state",
			  failed	      ? "failed"
			  : backlog.snapshots ? "behind"
					      : "current");
	document_add_number(row, "unsent", backlog.snapshots);
	document_add_number(row, "lag",
			    backlog.snapshots ? now - min_u64(now, backlog.created) : 0);
}

void replications_describe(json_object *rows, const struct known_pool *known)
{
	const struct uuid_text uuid = document_format_uuid(&known->uuid);

	if (!state.records)
		return;
	json_object_object_foreach(state.records, key, record)
		if (strncmp(key, uuid.text, strlen(uuid.text)) == 0)
			describe(rows, known, record);
}
