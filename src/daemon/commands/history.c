/* pool.history, and what goes into it. */
#include "daemon/commands/history.h"

#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

#include "daemon/commands/commands.h"
#include "daemon/pools/registry.h"
#include "daemon/protocol/command_line.h"
#include "pool/logbook.h"
#include "runtime/loop.h"
#include "runtime/platform.h"

#define LINE_BYTES 1024
/* A pool whose drives hang must not keep a forced detach waiting. */
#define SAVE_PATIENCE_NS SECOND_NS

struct account {
	uid_t uid;
	char name[NAME_BYTES];
};

static int look_up_account(void *argument)
{
	struct account *const account = argument;
	struct passwd entry, *found = NULL;
	char buffer[4096];

	if (!getpwuid_r(account->uid, &entry, buffer, sizeof(buffer), &found) && found)
		snprintf(account->name, NAME_BYTES, "%s", entry.pw_name);
	else
		snprintf(account->name, NAME_BYTES, "%u", account->uid);
	return 0;
}

/* A name service may be slow, so the last answer is kept. */
static void find_user(int fd, char name[NAME_BYTES])
{
	static struct account last;
	struct ucred peer;
	socklen_t bytes = sizeof(peer);

	if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &bytes)) {
		snprintf(name, NAME_BYTES, "unknown");
		return;
	}
	if (!*last.name || last.uid != peer.uid) {
		struct account account = { .uid = peer.uid };

		loop_offload(look_up_account, &account);
		last = account;
	}
	memcpy(name, last.name, NAME_BYTES);
}

static uint64_t note_command(struct pool *pool, const char *user, const struct call *call)
{
	char line[LINE_BYTES];

	command_line_format(&call->request, line, sizeof(line));
	return pool_note_command(pool, user, line);
}

void history_begin(struct history_note *note, const struct call *call)
{
	const char *const given = call->request.volume ?: call->request.pool ?: "";

	*note = (struct history_note){ 0 };
	snprintf(note->pool, NAME_BYTES, "%.*s", (int)strcspn(given, "/"), given);
	find_user(call->fd, note->user);

	const struct known_pool *const known = registry_lookup(note->pool);

	if (known && known->pool) {
		note->uuid = known->uuid;
		note->number = note_command(known->pool, note->user, call);
	}
}

/* After these errors, some or all of the command may have been carried out. */
static bool changed_nothing(const struct call *call, int result)
{
	if (result)
		return result != -EIO && result != -EPIPE && result != -ESHUTDOWN &&
		       result != -ECANCELED;
	return document_get(call->result, "changed") && !document_flag(call->result, "changed");
}

/* The pool that the command has made or started, if any. */
static const struct known_pool *find_started(const struct history_note *note,
					     const struct call *call)
{
	const enum protocol_command command = call->request.command;

	if (command != PROTOCOL_POOL_CREATE && command != PROTOCOL_POOL_START)
		return NULL;
	return registry_lookup(document_get(call->result, "uuid")
				       ? document_text(call->result, "uuid")
				       : note->pool);
}

void history_end(const struct history_note *note, const struct call *call, int result)
{
	const struct known_pool *const started = find_started(note, call);
	const struct known_pool *known = note->number ? registry_lookup_uuid(&note->uuid) : NULL;
	/* A start may be of the namesake of a running pool. */
	const bool elsewhere = started && started != known;
	uint64_t number = note->number;
	struct error ignored;

	if (known && known->pool && (elsewhere || changed_nothing(call, result)))
		pool_retract_command(known->pool, number);
	known = elsewhere ? started : known;
	if (!known || !known->pool || changed_nothing(call, result))
		return;
	if (elsewhere)
		number = note_command(known->pool, note->user, call);
	pool_save_history(known->pool, number, platform_now_ns() + SAVE_PATIENCE_NS, &ignored);
}

static void add_entry(void *array, const struct pool_history_entry *entry)
{
	json_object *const row = document_add_object(array, NULL);

	document_add_number(row, "time", entry->wall_seconds);
	document_add_text(row, "event", entry->event ?: "command");
	document_add_text(row, "message", entry->text);
	if (entry->event)
		return;
	document_add_text(row, "command", entry->text);
	document_add_text(row, "user", entry->user);
}

int command_pool_history(struct call *call)
{
	struct known_pool *known;
	const int result = registry_find_running(call->request.pool, &known, &call->error);

	if (result)
		return result;
	call->result = json_object_new_array();
	pool_each_history_entry(known->pool, add_entry, call->result);
	return 0;
}
