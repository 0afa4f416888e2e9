/* shale.conf: reading it, and changing one volume's line while every other byte stays. */
#pragma once

#include "export/export.h"
#include "format/limits.h"
#include "pool/pool.h"
#include "util/log.h"

#define CONFIG_MAX_BYTES MIB
#define CONFIG_MAX_LINE_BYTES 196 /* less its comment; inih takes no more */
#define CONFIG_MAX_VOLUMES 4096
#define CONFIG_NO_SCAN "no-scan" /* may follow the route */

/* Half for clients' requests, and half for the pools. */
#define CONFIG_LEAST_MEMORY_BYTES (16 * MIB)

struct config_volume {
	char name[NAME_BYTES + FULL_NAME_BYTES];
	struct export_choice choice;
	uint32_t section_line, attach_line; /* counted from 1 */
};

/* Where a volume's secret comes from. */
struct config_key {
	char name[NAME_BYTES + FULL_NAME_BYTES];
	bool is_credential;
	char value[CONFIG_MAX_LINE_BYTES]; /* a path, or a systemd credential's name */
	uint32_t section_line, line;
};

struct config {
	uint64_t memory_bytes;
	uint64_t device_wait_ns;
	uint64_t workers; /* 0 to follow the machine */
	bool always_use_workers;
	bool busy_poll, zone_append;
	enum pool_heartbeat heartbeat;
	enum log_level log_level;
	char hook[CONFIG_MAX_LINE_BYTES]; /* empty for none */
	uint32_t volume_count;
	struct config_volume *volumes; /* those that are to be attached */
	uint32_t key_count;
	struct config_key *keys;
};

/* Takes any bytes, and does no I/O. After a failure there is nothing to free. */
int config_parse(const char *bytes, size_t length, struct config *config, struct error *error);

/* A file that is not there gives the defaults, unless it is `required`. Blocks. */
int config_load(const char *path, bool required, struct config *config, struct error *error);
void config_free(struct config *config);

/* Logs a warning for each setting that cannot be followed to the letter. */
void config_warn(const struct config *config);

/* How many threads do a pool's I/O, with its own. */
uint32_t config_threads(const struct config *config);

const struct config_volume *config_find_volume(const struct config *config, const char *name);
const struct config_key *config_find_key(const struct config *config, const char *name);
const char *config_heartbeat_name(enum pool_heartbeat heartbeat);
const char *config_log_level_name(enum log_level level);

/* Both block, and leave a file that has a mistake alone. A bare POOL stands for all its volumes. */
int config_set_attach(const char *path, const char *name, struct export_choice choice,
		      struct error *error);
int config_clear_attach(const char *path, const char *name, struct error *error);

/* Whether `name`, which is POOL/VOL or a bare POOL, covers the volume. */
bool config_volume_matches(const struct config_volume *volume, const char *name);
bool config_name_covers(const char *name, const char *volume);

/* What the two halves of this module share. The caller frees `*bytes`, which may be NULL. */
int config_read(const char *path, bool required, char **bytes, size_t *length,
		struct config *config, struct error *error);
