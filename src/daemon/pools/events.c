#include "daemon/pools/events.h"

#include <string.h>

#include "daemon/core/daemon.h"
#include "daemon/pools/hook.h"
#include "pool/logbook.h"
#include "runtime/platform.h"

#define EVENTS_KEPT 1024

static json_object *kept[EVENTS_KEPT];
static uint64_t raised;

void events_record(const struct known_pool *known, const char *kind, const struct uuid *device,
		   const char *text)
{
	json_object *const event = json_object_new_object();

	document_add_number(event, "sequence", raised + 1);
	document_add_number(event, "time", platform_wall_seconds());
	document_add_text(event, "pool", known->name);
	document_add_text(event, "event", kind);
	document_add_text(event, "device", device ? registry_member_path(known, device) : NULL);
	document_add_text(event, "device_uuid", device ? document_format_uuid(device).text : NULL);
	document_add_text(event, "message", text);
	json_object_put(kept[raised % EVENTS_KEPT]);
	kept[raised++ % EVENTS_KEPT] = event;
	hook_queue(event);
	daemon_announce();
}

void events_raise(const struct known_pool *known, const char *kind, const char *text)
{
	log_message(strstr(kind, "failed") ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "pool %s: %s",
		    known->name, text);
	if (known->pool)
		pool_note_event(known->pool, kind, text);
	events_record(known, kind, NULL, text);
}

void events_exit(void)
{
	for (size_t i = 0; i < EVENTS_KEPT; i++) {
		json_object_put(kept[i]);
		kept[i] = NULL;
	}
}

json_object *events_next(uint64_t *cursor, const char *pool)
{
	*cursor = max_u64(*cursor, raised - min_u64(raised, EVENTS_KEPT));
	while (*cursor < raised) {
		json_object *const event = kept[(*cursor)++ % EVENTS_KEPT];

		if (!pool || strcmp(document_text(event, "pool"), pool) == 0)
			return json_object_get(event);
	}
	return NULL;
}
