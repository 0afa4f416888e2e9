/*
 * shale volume replicate. It keeps no state of its own: each run reads both ends' snapshots. The
 * source holds the base, and the snapshot on its way, so that any run can be cut off at any moment.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "cli/backup/backup.h"
#include "cli/backup/site.h"
#include "cli/command/remote.h"
#include "cli/command/terminal.h"
#include "format/resume_token.h"
#include "util/text.h"
#include "util/units.h"

#define TAG_PREFIX "replicate-"
#define WORDS(...) ((const char *const[]){ __VA_ARGS__, NULL })

struct end {
	struct site site;
	json_object *rows; /* of `volume list`, oldest first; NULL if there is no such volume */
	json_object *snapshots; /* the same rows, by identity */
};

struct replication {
	const struct invocation *invocation;
	const char *destination; /* as it was typed */
	struct end source, target;
	char tag[32];	   /* of its holds */
	json_object *base; /* the source's row of the newest common snapshot, or NULL */
	json_object *report;
	struct error error;
};

static const char *identity_of(json_object *row)
{
	return document_text(row, "uuid");
}

/* The part after the @. */
static const char *snapshot_of(json_object *row)
{
	const char *const at = strchr(document_text(row, "volume"), '@');

	return at ? at + 1 : "";
}

/* Adds what tells this end from any other to a sum. */
static int read_end(struct end *end, uint32_t *sum, struct error *error)
{
	json_object *pool = NULL;
	int result = site_run(&end->site, WORDS("pool", "status", end->site.pool), &pool, error);
	const char *const uuid = document_text(pool, "uuid"), *const name =
								      strchr(end->site.volume, '/');

	*sum += send_checksum(send_checksum(0, uuid, strlen(uuid)), name, strlen(name));
	json_object_put(pool);
	if (result)
		return result;
	result = site_run(&end->site, WORDS("volume", "list", end->site.volume), &end->rows, error);
	end->snapshots = json_object_new_object();
	document_for_each(row, end->rows)
		if (document_flag(row, "snapshot"))
			document_add(end->snapshots, identity_of(row), json_object_get(row));
	return result == -ENOENT ? 0 : result;
}

static bool has_hold(json_object *row, const char *tag)
{
	document_for_each(hold, document_get(row, "holds"))
		if (strcmp(json_object_get_string(hold), tag) == 0)
			return true;
	return false;
}

static bool any_has_hold(const struct end *end, const char *tag)
{
	document_for_each(row, end->rows)
		if (has_hold(row, tag))
			return true;
	return false;
}

/* A replication's tag that both ends have is this pair's, whatever they were called then. */
static void keep_earlier_tag(struct replication *replication)
{
	document_for_each(row, replication->target.rows) {
		document_for_each(hold, document_get(row, "holds")) {
			const char *const tag = json_object_get_string(hold);

			if (text_starts_with(tag, TAG_PREFIX) &&
			    strlen(tag) == strlen(replication->tag) &&
			    any_has_hold(&replication->source, tag))
				text_copy(replication->tag, sizeof(replication->tag), tag);
		}
	}
}

/* The tag is the same in both directions, so that swapping the ends leaves no hold behind. */
static int read_ends(struct replication *replication)
{
	uint32_t source = 0, target = 0;
	const int result = read_end(&replication->source, &source, &replication->error)
				   ?: read_end(&replication->target, &target, &replication->error);

	snprintf(replication->tag, sizeof(replication->tag), TAG_PREFIX "%08" PRIx32,
		 source + target);
	keep_earlier_tag(replication);
	if (!result && source == target)
		return error_set(&replication->error, -EINVAL, "%s cannot be replicated to itself",
				 replication->source.site.volume);
	return result;
}

static int set_hold(struct replication *replication, const struct end *end, json_object *row,
		    bool held)
{
	char name[3 * NAME_BYTES];

	if (!row || has_hold(row, replication->tag) == held)
		return 0;
	snprintf(name, sizeof(name), "%s@%s", end->site.volume, snapshot_of(row));

	const int result =
		site_run(&end->site,
			 WORDS("volume", held ? "hold" : "release", name, replication->tag,
			       held ? "--if-not-exists" : "--if-exists"),
			 NULL, &replication->error);

	if (!result)
		document_add_text(document_add_array(row, "holds"), NULL,
				  held ? replication->tag : "-");
	return result;
}

/* Leaves an end with a hold on the base, and on no other snapshot. */
static int hold_only_base(struct replication *replication, const struct end *end)
{
	json_object *const kept = document_get(end->snapshots, identity_of(replication->base));
	int result = set_hold(replication, end, kept, true);

	document_for_each(row, end->rows)
		if (row != kept && !result)
			result = set_hold(replication, end, row, false);
	return result;
}

/* Tells the daemon here, for its status and metrics. `key` is a flag, or with `text` a text. */
static int record(const struct replication *replication, const char *key, const char *text,
		  struct error *error)
{
	json_object *const arguments = json_object_new_object();

	document_add_text(arguments, "volume", replication->source.site.volume);
	document_add_text(arguments, "destination", replication->destination);
	if (replication->base)
		document_add_text(arguments, "name", snapshot_of(replication->base));
	if (key)
		document_add(arguments, key,
			     text ? json_object_new_string(text) : json_object_new_boolean(true));

	/* What another host has said may not be UTF-8, and the daemon takes nothing else. */
	json_object *const mended = json_tokener_parse(document_print(arguments, false));
	json_object *const result = remote_try("volume.replicated", mended, -1, error);

	json_object_put(arguments);
	json_object_put(mended);
	json_object_put(result);
	return result ? 0 : error->code;
}

static int find_base(struct replication *replication)
{
	const struct end *const source = &replication->source, *const target = &replication->target;

	document_for_each(row, target->rows)
		replication->base =
			document_get(source->snapshots, identity_of(row)) ?: replication->base;
	if (!source->rows)
		return error_set(&replication->error, -ENOENT,
				 "there is no volume %s; see 'shale volume list'",
				 source->site.volume);
	if (!json_object_object_length(source->snapshots))
		return error_set(
			&replication->error, -ENOENT,
			"%s has no snapshots; take one with 'shale volume snapshot %s@NAME'",
			source->site.volume, source->site.volume);
	if (!replication->base && json_object_object_length(target->snapshots))
		return error_set(
			&replication->error, -ESTALE,
			"%s and %s have no snapshot in common; replicate to another name, or remove that volume and its snapshots",
			source->site.volume, replication->destination);
	return 0;
}

static bool is_identity_of(const struct uuid *uuid, json_object *row)
{
	return row ? strcmp(document_format_uuid(uuid).text, identity_of(row)) == 0
		   : uuid_equal(uuid, &(struct uuid){ 0 });
}

/* The target's token, if it is for this very stream; else NULL, and the stream replaces it. */
static const char *find_token(const struct replication *replication, json_object *snapshot)
{
	struct resume_token token;

	document_for_each(row, replication->target.rows)
		if (!resume_token_parse(document_text(row, "resume_token"), &token, NULL) &&
		    is_identity_of(&token.identity, snapshot) &&
		    is_identity_of(&token.base, replication->base))
			return document_text(row, "resume_token");
	return NULL;
}

/* Whichever end fails, the other sees only a stream that has stopped. */
static int pipe_stream(struct replication *replication, json_object *arguments, uint64_t *bytes)
{
	struct end *const target = &replication->target;
	struct error *const error = &replication->error, send_error;
	struct site_command receive;
	json_object *received;
	int ends[2];

	if (pipe2(ends, O_CLOEXEC))
		return error_set(error, -errno, "cannot make a pipe: %m");

	int result = site_start(&receive, &target->site,
				WORDS("volume", "receive", target->site.volume), ends[0], error);

	close(ends[0]);

	json_object *const sent =
		result ? NULL : remote_try("volume.send", arguments, ends[1], &send_error);

	close(ends[1]);
	if (result)
		return result;
	result = site_finish(&receive, &received, error);
	if (result && !sent && send_error.code != -EPIPE)
		*error = send_error;
	if (!result) {
		document_add(target->snapshots, identity_of(received), json_object_get(received));
		*bytes = document_number(sent, "bytes");
	}
	json_object_put(received);
	json_object_put(sent);
	return result ? error->code : 0;
}

static void report_sent(const struct replication *replication, json_object *snapshot,
			uint64_t bytes, bool resumed)
{
	json_object *const row =
		document_add_object(document_get(replication->report, "sent"), NULL);

	document_add_text(row, "name", document_text(snapshot, "name"));
	document_add_text(row, "from", document_text(replication->base, "name"));
	document_add_number(row, "bytes", bytes);
	document_add_flag(row, "resumed", resumed);
	if (!replication->invocation->style.json)
		printf("Sent %s%s to %s: %s.\n", resumed ? "the rest of " : "",
		       document_text(snapshot, "name"), replication->destination,
		       units_format_size(bytes).text);
	fflush(stdout);
}

static int send_snapshot(struct replication *replication, json_object *snapshot)
{
	const char *const token = find_token(replication, snapshot);
	json_object *const previous = replication->base;
	uint64_t bytes = 0;
	int result = set_hold(replication, &replication->source, snapshot, true);

	/* It has been thinned out since the list was read. */
	if (result)
		return result == -ENOENT ? 0 : result;

	json_object *const arguments = json_object_new_object();

	document_add_text(arguments, "volume", document_text(snapshot, "name"));
	if (previous)
		document_add_text(arguments, "from", document_text(previous, "name"));
	if (token)
		document_add_text(arguments, "resume", token);
	document_add_flag(arguments, "raw", true);
	result = pipe_stream(replication, arguments, &bytes);
	json_object_put(arguments);
	if (result)
		return result;
	report_sent(replication, snapshot, bytes, token);
	replication->base = snapshot;
	return set_hold(replication, &replication->source, previous, false)
		       ?: record(replication, NULL, NULL, &replication->error);
}

static int send_missing(struct replication *replication)
{
	bool past_base = !replication->base;
	int result = 0;

	document_for_each(row, replication->source.rows) {
		if (past_base && !result && document_flag(row, "snapshot") &&
		    !document_get(replication->target.snapshots, identity_of(row)))
			result = send_snapshot(replication, row);
		past_base |= row == replication->base;
	}
	return result;
}

static int replicate(struct replication *replication)
{
	struct error *const error = &replication->error;
	int result = read_ends(replication) ?: find_base(replication);

	result = result ?: record(replication, NULL, NULL, error);
	result = result ?: set_hold(replication, &replication->source, replication->base, true);
	result = result ?: send_missing(replication);
	result = result ?: hold_only_base(replication, &replication->target);
	result = result ?: hold_only_base(replication, &replication->source);
	if (result) {
		record(replication, "message", error->text, &(struct error){ 0 });
		return result;
	}
	document_add_text(replication->report, "snapshot",
			  document_text(replication->base, "name"));
	if (!replication->invocation->style.json &&
	    !document_length(document_get(replication->report, "sent")))
		printf("%s is up to date, at %s.\n", replication->destination,
		       document_text(replication->base, "name"));
	return record(replication, "finished", NULL, error);
}

/* The destination may be gone for good, and that must not keep the record. */
static int forget(struct replication *replication)
{
	const int result = read_ends(replication) ?: hold_only_base(replication, &replication->source) ?:
			   hold_only_base(replication, &replication->target);

	if (result)
		terminal_say(
			"note: %s; release the holds named replicate-* with 'shale volume release'",
			replication->error.text);
	return record(replication, "forget", NULL, &replication->error);
}

static void free_end(const struct end *end)
{
	json_object_put(end->rows);
	json_object_put(end->snapshots);
}

enum exit_status backup_replicate(struct invocation *invocation)
{
	const char *const rsh = document_text(invocation->local, "rsh");
	struct replication replication = {
		.invocation = invocation,
		.destination = document_text(invocation->local, "destination"),
		.target.site.rsh = *rsh ? rsh : "ssh",
	};
	struct error *const error = &replication.error;

	if (site_parse(&replication.source.site, document_text(invocation->arguments, "volume"),
		       error) ||
	    site_parse(&replication.target.site, replication.destination, error))
		return terminal_refuse("%s", error->text);
	if (*replication.source.site.host)
		return terminal_refuse("the source must be on this host; run the command there");
	signal(SIGPIPE, SIG_IGN);
	replication.report = json_object_new_object();
	document_add_text(replication.report, "source", replication.source.site.volume);
	document_add_text(replication.report, "destination", replication.destination);
	document_add_array(replication.report, "sent");

	const int result = document_flag(invocation->local, "forget") ? forget(&replication)
								      : replicate(&replication);

	free_end(&replication.source);
	free_end(&replication.target);
	if (!result)
		return remote_finish(invocation, replication.report);
	terminal_fail(error);
	return remote_finish_failed(invocation, replication.report);
}
