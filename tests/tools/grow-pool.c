/*
 * Stands for a later Shale, which has a feature of each class. It starts a pool from its images,
 * and turns one feature on; or gives a record to the root and to every volume, layer and segment.
 */
#include <stdio.h>
#include <string.h>

#include "device/open.h"
#include "pool/admin/extend.h"
#include "runtime/loop.h"
#include "segment/table.h"

struct command {
	const char *action;
	char **paths;
	uint32_t count;
	int result;
	struct error error;
};

const struct feature *known_features(void)
{
	static const struct feature features[] = {
		{ FEATURE_COMPATIBLE, "ignored" },
		{ FEATURE_READ_ONLY_COMPATIBLE, "only-read" },
		{ FEATURE_INCOMPATIBLE, "refused" },
		{ 0 },
	};

	return features;
}

static int add_records(struct pool *pool, struct error *error)
{
	const uint32_t ends[] = { [EXTENSION_OF_ROOT] = 1,
				  [EXTENSION_OF_VOLUME] = volume_set_next_id(&pool->set),
				  [EXTENSION_OF_LAYER] = volume_set_next_id(&pool->set),
				  [EXTENSION_OF_SEGMENT] = table_id_limit(&pool->store) };

	for (struct extension_owner owner = { 0 }; owner.kind < ARRAY_COUNT(ends); owner.kind++) {
		for (owner.id = 0; owner.id < ends[owner.kind]; owner.id++) {
			const int result = pool_set_extension(
				pool, owner, (struct extension){ 7, 2, "\xca\xfe" }, error);

			if (result && result != -ENOENT)
				return result;
		}
	}
	return 0;
}

static int grow(struct command *command)
{
	struct error *const error = &command->error;
	struct device *devices[MAX_MEMBERS] = { NULL };
	struct pool *pool = NULL;
	uint32_t count = 0;
	int result = 0;

	while (count < command->count && !result) {
		result = device_open(command->paths[count], DEVICE_READ_WRITE, &devices[count],
				     error);
		count += !result;
	}
	result = result ?: pool_open(devices, count, &(struct pool_settings){ 0 }, &pool, error);
	if (result) {
		while (count)
			device_close(devices[--count]);
		return result;
	}
	result = strcmp(command->action, "records") == 0
			 ? add_records(pool, error)
			 : pool_enable_feature(pool, command->action, error);
	return pool_stop(pool, error) ?: result;
}

static void run(void *argument)
{
	struct command *const command = argument;

	command->result = grow(command);
}

int main(int argc, char **argv)
{
	if (argc < 3 || argc - 2 > MAX_MEMBERS) {
		fprintf(stderr, "usage: grow-pool ignored|only-read|refused|records IMAGE...\n");
		return 2;
	}

	struct command command = { argv[1], argv + 2, (uint32_t)argc - 2, .result = -EIO };

	if (!loop_init(&command.error)) {
		loop_run(run, &command);
		loop_exit();
	}
	if (command.result)
		fprintf(stderr, "grow-pool: %s\n", command.error.text);
	return command.result != 0;
}
