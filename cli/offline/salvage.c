/* Previews, says what it will do, asks, and only then writes. The devices stay locked throughout.
 */
#include <inttypes.h>

#include "cli/command/remote.h"
#include "cli/command/terminal.h"
#include "cli/offline/members.h"
#include "cli/offline/offline.h"
#include "pool/offline.h"
#include "util/paths.h"
#include "util/text.h"

static const struct column volume_columns[] = {
	{ "name", COLUMN_TEXT, COLUMN_USUAL },
	{ "size", COLUMN_SIZE, COLUMN_USUAL },
	{ "recovered", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "lost", COLUMN_SIZE, COLUMN_USUAL },
	{ "complete", COLUMN_TEXT, COLUMN_USUAL },
	{ "current_until", COLUMN_TIME, COLUMN_USUAL },
	{ 0 },
};

struct pass {
	FILE *stream; /* for sentences; NULL to keep everything in the result */
	json_object *result;
};

static void take_note(void *context, const char *text)
{
	const struct pass *const pass = context;

	if (!pass->stream) {
		document_add_text(document_get(pass->result, "notes"), NULL, text);
		return;
	}
	text_print_plain(pass->stream, text);
	fputc('\n', pass->stream);
}

static void take_volume(void *context, const struct salvage_volume *volume)
{
	const struct pass *const pass = context;
	json_object *const row = document_add_object(document_get(pass->result, "volumes"), NULL);

	document_add_text(row, "name", volume->name);
	document_add_number(row, "size", volume->size_bytes);
	document_add_number(row, "recovered", volume->recovered_bytes);
	document_add_number(row, "lost", volume->lost_bytes);
	document_add_flag(row, "complete", volume->complete);
	document_add(row, "current_until",
		     volume->current_until ? json_object_new_uint64(volume->current_until) : NULL);
}

static void take_loss(void *context, const char *volume, uint64_t offset_bytes, uint64_t bytes)
{
	const struct pass *const pass = context;
	char text[NAME_BYTES + 80];

	if (pass->stream) {
		snprintf(text, sizeof(text), "lost: %s, %" PRIu64 " bytes at offset %" PRIu64,
			 volume, bytes, offset_bytes);
		take_note(context, text);
		return;
	}

	json_object *const range = document_add_object(document_get(pass->result, "lost"), NULL);

	document_add_text(range, "volume", volume);
	document_add_number(range, "offset", offset_bytes);
	document_add_number(range, "length", bytes);
}

static void announce(void *unused, const char *text)
{
	(void)unused;
	terminal_say("note: %s", text);
}

/* Of a host with no heartbeat nothing can be told, so there the user's word is taken. */
static int run_engine(const struct members *members, bool preview,
		      const struct salvage_report *report, struct error *error)
{
	struct machine host;
	struct paths paths;
	const struct pool_settings settings = { .read_only = preview,
						.host = &host,
						.heartbeat = HEARTBEAT_AUTO,
						.ignores_silent_host = true,
						.announce = announce };

	if (paths_init(&paths, NULL, error))
		return error->code;
	machine_identify(paths.machine_id_file, &host);
	return pool_salvage(members->devices, members->count, &settings, report, error);
}

/* Returns NULL after saying why it failed. */
static json_object *run_pass(const struct members *members, bool preview, FILE *stream)
{
	struct pass pass = { stream, json_object_new_object() };
	const struct salvage_report report = { take_note, take_volume, take_loss, &pass };
	struct error error;

	document_add_flag(pass.result, "dry_run", preview);
	document_add_array(pass.result, "notes");
	document_add_array(pass.result, "volumes");
	document_add_array(pass.result, "lost");
	if (run_engine(members, preview, &report, &error)) {
		json_object_put(pass.result);
		terminal_fail(&error);
		return NULL;
	}
	if (stream == stdout)
		table_print_detail(&(struct table_style){ 0 }, volume_columns,
				   document_get(pass.result, "volumes"));
	return pass.result;
}

static enum exit_status salvage(const struct members *members, void *context)
{
	const struct invocation *const invocation = context;
	FILE *const stream = invocation->style.json ? NULL : stdout;
	json_object *result;

	if (document_flag(invocation->local, "dry_run"))
		return remote_finish(invocation, run_pass(members, true, stream));
	result = run_pass(members, true, stream ? stream : stderr);
	if (!result)
		return EXIT_FAILED;
	json_object_put(result);

	const enum exit_status status = terminal_confirm(
		invocation,
		"rewrites the pool's metadata and gives up its absent devices for good");

	if (status != EXIT_DONE)
		return status;
	if (stream)
		puts("\nSalvaging.");
	fflush(stdout);
	result = run_pass(members, false, stream);
	if (result && stream)
		puts("\nDone. Start the pool with 'shale pool start', and check its filesystems.");
	return remote_finish(invocation, result);
}

enum exit_status offline_salvage(struct invocation *invocation)
{
	return members_run(invocation, !document_flag(invocation->local, "dry_run"), salvage,
			   invocation);
}
