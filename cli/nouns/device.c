#include "cli/command/remote.h"
#include "cli/nouns/nouns.h"

static const struct column columns[] = {
	{ "path", COLUMN_TEXT, COLUMN_USUAL },
	{ "kind", COLUMN_TEXT, COLUMN_USUAL },
	{ "size", COLUMN_SIZE, COLUMN_USUAL },
	{ "state", COLUMN_TEXT, COLUMN_USUAL },
	{ "pool", COLUMN_TEXT, COLUMN_USUAL },
	{ "group", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "health", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "wear_percent", COLUMN_NUMBER, COLUMN_IF_ANY },
	{ "media_errors", COLUMN_NUMBER, COLUMN_IF_ANY },
	{ "model", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "paths", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "use", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "free", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "uuid", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "pool_uuid", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "serial", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "wwid", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "sector_size", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "zone_size", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "zone_capacity", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "max_active", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "write_unit", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "growth", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "zones", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "free_zones", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "retired_zones", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "read_errors", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "write_errors", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "checksum_errors", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "stalls", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "spare_percent", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "temperature_celsius", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ 0 },
};

static enum exit_status run_add(struct invocation *invocation)
{
	json_object *const arguments = invocation->arguments;

	if (document_flag(invocation->local, "cache")) {
		document_add(arguments, "cache",
			     json_object_get(document_get(arguments, "devices")));
		json_object_object_del(arguments, "devices");
	}
	return remote_run(invocation);
}

static enum exit_status run_departure(struct invocation *invocation)
{
	return remote_run_and_await(invocation, "pool.settle");
}

static const struct flag add_flags[] = {
	{ "cache", VALUE_NONE, NULL, "add them to the cache", FLAG_LOCAL, 0 },
	{ "group", VALUE_TEXT, "GROUP", "the group to join; that of their kind by default", 0, 0 },
	FLAG_ERASE,
	FLAG_TRIAL,
	{ "if-not-exists", VALUE_NONE, NULL, "pass over those that are members already", 0, 0 },
	{ 0 },
};

static const struct flag remove_flags[] = { FLAG_AWAIT, FLAG_IF_EXISTS, { 0 } };

static const struct flag replace_flags[] = {
	FLAG_AWAIT,
	FLAG_ERASE,
	FLAG_TRIAL,
	{ 0 },
};

static const struct command commands[] = {
	{ "list", "[POOL]", "List members, or every drive here", remote_run_table, NULL, columns },
	{ "add", "POOL DEV...", "Grow a pool", run_add, add_flags, NULL },
	{ "replace", "POOL OLD NEW", "Put one device in another's place", run_departure,
	  replace_flags, NULL },
	{ "remove", "POOL DEV", "Move its data off, and free a device", run_departure, remove_flags,
	  NULL },
	{ "fail", "POOL DEV", "Stop using a device at once", remote_run, NULL, NULL },
	{ "online", "POOL DEV", "Take a failed or missing device back", remote_run, NULL, NULL },
	{ "grow", "POOL DEV", "Use all of a device that has grown", remote_run, NULL, NULL },
	{ 0 },
};

const struct noun device_noun = { "device", "List, add and replace drives", commands };
