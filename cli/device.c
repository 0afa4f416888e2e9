#include "remote.h"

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
	{ "use", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "free", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "uuid", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "pool_uuid", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "serial", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "sector_size", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "zone_size", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "write_unit", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "zones", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "free_zones", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "retired_zones", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "read_errors", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "write_errors", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "checksum_errors", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "spare_percent", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "temperature_celsius", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ 0 },
};

static const struct command commands[] = {
	{ "list", "[POOL]", "List a pool's devices, or every drive here", remote_run_table, NULL,
	  columns },
	{ 0 },
};

const struct noun device_noun = { "device", commands };
