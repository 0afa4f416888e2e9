#include "daemon/reports/usage.h"

#include <stdio.h>

#include "runtime/platform.h"
#include "util/log.h"

/* Of a report, however many pools it covers; and of a change, which has the pool's turn. */
#define REPORT_PATIENCE_NS (400 * MILLISECOND_NS)
#define CHANGE_PATIENCE_NS (100 * MILLISECOND_NS)
/* With one pool, if another has used up the rest. */
#define LEAST_PATIENCE_NS (20 * MILLISECOND_NS)

static bool is_report(const struct call *call)
{
	return call->request.command == PROTOCOL_VOLUME_LIST ||
	       call->request.command == PROTOCOL_VOLUME_SHOW;
}

void usage_refresh(struct call *call, const struct known_pool *known, const struct volume *volume)
{
	const uint64_t now_ns = platform_now_ns();

	if (!call->usage_due_ns)
		call->usage_due_ns =
			now_ns + (is_report(call) ? REPORT_PATIENCE_NS : CHANGE_PATIENCE_NS);
	pool_count_usage(known->pool, volume,
			 max_u64(call->usage_due_ns, now_ns + LEAST_PATIENCE_NS), NULL);
}

static void add_ratio(json_object *report, double ratio)
{
	char text[32];

	snprintf(text, sizeof(text), "%.2f", ratio);
	document_add(report, "ratio", json_object_new_double_s(ratio, text));
}

void usage_add(struct call *call, json_object *report, const struct volume *volume)
{
	struct volume_usage usage;

	if (pool_get_usage(volume, &usage)) {
		log_warning("cannot measure %s, because part of a map is unreadable",
			    document_text(report, "name"));
		return;
	}
	document_add_number(report, "used", usage.referenced_bytes);
	document_add_number(report, "stored", usage.stored_bytes);
	if (usage.stored_bytes && usage.stored_bytes != usage.referenced_bytes)
		add_ratio(report, (double)usage.referenced_bytes / (double)usage.stored_bytes);
	document_add_number(report, "exclusive", usage.exclusive_bytes);
	document_add_number(report, "shared", usage.referenced_bytes - usage.exclusive_bytes);
	document_add_flag(report, "counting", usage.counting);
	if (usage.counting && is_report(call) && !call->told_of_counting)
		call_note(
			call,
			"the space that %s uses is still being counted, so its figures are not up to date; look again in a moment",
			document_text(report, "name"));
	call->told_of_counting |= usage.counting;
}
