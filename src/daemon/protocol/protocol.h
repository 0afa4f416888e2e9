/*
 * The requests of the control protocol, which docs/control.md describes. Parsing checks everything
 * that needs no pool, so a command sees only arguments that it takes, of the right type and range.
 */
#pragma once

#include "daemon/protocol/secrets.h"
#include "format/limits.h"
#include "util/error.h"

#define PROTOCOL_VERSION 1
#define PROTOCOL_MAX_REQUEST_BYTES (512 * KIB)
#define PROTOCOL_MAX_DEPTH 8
#define PROTOCOL_MAX_TAGS 128
#define PROTOCOL_MAX_DIFFERENCES 65536 /* in one answer */
#define PROTOCOL_MAX_CONNECTIONS 64
#define PROTOCOL_PATIENCE_NS (10 * SECOND_NS) /* for a client to send a request or take a reply */

enum protocol_command {
	PROTOCOL_DAEMON_WAIT,
	PROTOCOL_POOL_CREATE,
	PROTOCOL_POOL_LIST,
	PROTOCOL_POOL_STATUS,
	PROTOCOL_POOL_STATS,
	PROTOCOL_POOL_MAP,
	PROTOCOL_POOL_EVENTS,
	PROTOCOL_POOL_HISTORY,
	PROTOCOL_POOL_CLEAR,
	PROTOCOL_POOL_SET,
	PROTOCOL_POOL_RENAME,
	PROTOCOL_POOL_START,
	PROTOCOL_POOL_STOP,
	PROTOCOL_POOL_DESTROY,
	PROTOCOL_POOL_DRAIN,
	PROTOCOL_POOL_CLEAN,
	PROTOCOL_POOL_REBUILD,
	PROTOCOL_POOL_SCRUB,
	PROTOCOL_POOL_SETTLE,
	PROTOCOL_POOL_CONVERT,
	PROTOCOL_DEVICE_LIST,
	PROTOCOL_DEVICE_ADD,
	PROTOCOL_DEVICE_FAIL,
	PROTOCOL_DEVICE_ONLINE,
	PROTOCOL_DEVICE_GROW,
	PROTOCOL_DEVICE_REMOVE,
	PROTOCOL_DEVICE_REPLACE,
	PROTOCOL_GROUP_CREATE,
	PROTOCOL_GROUP_LIST,
	PROTOCOL_GROUP_REMOVE,
	PROTOCOL_VOLUME_CREATE,
	PROTOCOL_VOLUME_LIST,
	PROTOCOL_VOLUME_NAMES,
	PROTOCOL_VOLUME_SHOW,
	PROTOCOL_VOLUME_URI,
	PROTOCOL_VOLUME_SET,
	PROTOCOL_VOLUME_RESIZE,
	PROTOCOL_VOLUME_RENAME,
	PROTOCOL_VOLUME_SNAPSHOT,
	PROTOCOL_VOLUME_HOLD,
	PROTOCOL_VOLUME_RELEASE,
	PROTOCOL_VOLUME_CLONE,
	PROTOCOL_VOLUME_ROLLBACK,
	PROTOCOL_VOLUME_DIFF,
	PROTOCOL_VOLUME_SEND,
	PROTOCOL_VOLUME_RECEIVE,
	PROTOCOL_VOLUME_REPLICATED,
	PROTOCOL_VOLUME_HINT,
	PROTOCOL_VOLUME_REMOVE,
	PROTOCOL_VOLUME_ATTACH,
	PROTOCOL_VOLUME_DETACH,
	PROTOCOL_VOLUME_UNLOCK,
	PROTOCOL_VOLUME_LOCK,
	PROTOCOL_VOLUME_REKEY,
	PROTOCOL_COMMANDS,
};

struct protocol_devices {
	uint32_t count;
	const char *names[MAX_MEMBERS];
};

struct protocol_tags {
	uint32_t count;
	const char *tags[PROTOCOL_MAX_TAGS];
};

/* An argument that was not given is NULL, 0 or false. protocol_arguments() tells a given 0. */
struct protocol_request {
	enum protocol_command command;
	const char *pool;
	const char *volume;	     /* POOL/VOL */
	struct json_object *volumes; /* an array of them, of which `volume` is then the first */
	const char *tag;	     /* of a hold */
	const char *mode, *group, *affinity, *compress, *via, *device, *name;
	const char *cleaning, *cold_group, *lifetime, *type, *sort;
	const char *from, *resume, *destination, *message;
	uint64_t offset_bytes, limit;
	bool abort, finished;
	const char *keep;
	struct protocol_tags tags;
	struct json_object *ranges; /* an array of objects, each with an offset and a length */
	struct protocol_devices devices, cache;
	struct parity parity;
	uint64_t size_bytes, sector_bytes, write_unit_bytes, spare_percent, cache_copies, cells;
	uint64_t cold_after_seconds, limit_iops, limit_rate_bytes, weight;
	bool dry_run, force, forget, follow, no_scan, persist, read_only, wait, pause, stop;
	bool reserve, no_reserve, grow, shrink, if_exists, if_not_exists;
	bool encrypt, raw, as_plain;
	struct protocol_secret secret, new_secret;
	struct json_object *document; /* owns the strings */
};

/* Takes any bytes, and does no I/O. After a failure there is nothing to free. */
int protocol_parse(const char *bytes, size_t length, struct protocol_request *request,
		   struct error *error);
void protocol_request_free(struct protocol_request *request);

/* The arguments as they were given, but for secrets; NULL if there were none. */
struct json_object *protocol_arguments(const struct protocol_request *request);

int protocol_parse_parity(const char *text, struct parity *parity, struct error *error);
