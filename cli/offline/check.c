#include <inttypes.h>

#include "cli/command/remote.h"
#include "cli/command/terminal.h"
#include "cli/offline/members.h"
#include "cli/offline/offline.h"
#include "pool/offline.h"
#include "util/text.h"
#include "util/units.h"

static void print_finding(void *context, bool repairable, const char *text)
{
	(void)context;
	fputs(repairable ? "repairable: " : "error: ", stdout);
	text_print_plain(stdout, text);
	putchar('\n');
}

static void collect_finding(void *findings, bool repairable, const char *text)
{
	json_object *const finding = document_add_object(findings, NULL);

	document_add_flag(finding, "repairable", repairable);
	document_add_text(finding, "message", text);
}

static void print_summary(const struct check_report *report)
{
	printf("Verified volumes: %" PRIu64 ", segments: %" PRIu64 ", map pages: %" PRIu64
	       ", data: %s.\n",
	       report->volumes, report->segments, report->map_pages,
	       units_format_size(report->data_blocks * BLOCK_BYTES).text);
	if (report->errors || report->repairable)
		printf("Errors: %" PRIu64 ". Faults that redundancy covers: %" PRIu64 ".\n",
		       report->errors, report->repairable);
	else
		puts("The pool is clean.");
}

static json_object *describe(const struct check_report *report)
{
	json_object *const result = json_object_new_object();

	document_add_flag(result, "clean", !report->errors && !report->repairable);
	document_add_number(result, "errors", report->errors);
	document_add_number(result, "repairable", report->repairable);
	document_add_number(result, "volumes", report->volumes);
	document_add_number(result, "segments", report->segments);
	document_add_number(result, "map_pages", report->map_pages);
	document_add_number(result, "data_blocks", report->data_blocks);
	document_add(result, "findings", report->context);
	return result;
}

static enum exit_status check(const struct members *members, void *context)
{
	const struct invocation *const invocation = context;
	const bool json = invocation->style.json;
	struct check_report report = { .finding = json ? collect_finding : print_finding,
				       .context = json_object_new_array() };
	struct error error;

	if (pool_check(members->devices, members->count, &report, &error)) {
		json_object_put(report.context);
		return terminal_fail(&error);
	}
	if (!json)
		print_summary(&report);

	static const struct error unclean = {
		-EUCLEAN, "the pool is not clean; start it, and run 'shale pool scrub'"
	};
	json_object *const result = describe(&report);
	const bool clean = !report.errors && !report.repairable;

	if (!clean)
		document_add(result, "error", document_describe_error(&unclean));
	remote_finish(invocation, result);
	return clean ? EXIT_DONE : EXIT_FAILED;
}

enum exit_status offline_check(struct invocation *invocation)
{
	return members_run(invocation, false, check, invocation);
}
