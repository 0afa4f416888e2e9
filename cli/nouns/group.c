#include "cli/command/remote.h"
#include "cli/nouns/nouns.h"

static const struct column columns[] = {
	{ "pool", COLUMN_TEXT, COLUMN_USUAL },
	{ "name", COLUMN_TEXT, COLUMN_USUAL },
	{ "parity", COLUMN_TEXT, COLUMN_USUAL },
	{ "device_count", COLUMN_NUMBER, COLUMN_USUAL },
	{ "size", COLUMN_SIZE, COLUMN_USUAL },
	{ "used", COLUMN_SIZE, COLUMN_USUAL },
	{ "free", COLUMN_SIZE, COLUMN_USUAL },
	{ "overhead", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ 0 },
};

static const struct flag create_flags[] = {
	{ "parity", VALUE_PARITY, "K+M", "the default for its volumes", 0, 0 },
	FLAG_ERASE,
	FLAG_TRIAL,
	FLAG_IF_NOT_EXISTS,
	{ 0 },
};

static const struct flag remove_flags[] = { FLAG_IF_EXISTS, { 0 } };

static const struct command commands[] = {
	{ "create", "POOL/GROUP DEV...", "Add devices as a parity group", remote_run, create_flags,
	  NULL },
	{ "list", "[POOL]", "List parity groups", remote_run_table, NULL, columns },
	{ "remove", "POOL/GROUP", "Free the devices of an empty group", remote_run, remove_flags,
	  NULL },
	{ 0 },
};

const struct noun group_noun = { "group", "Manage parity groups", commands };
