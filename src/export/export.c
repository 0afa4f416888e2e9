#include "export/export.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "export/attach.h"
#include "export/buffer.h"
#include "export/host.h"
#include "export/nbd/server.h"
#include "runtime/named_turn.h"

/* A client that has just closed its connection should not get in the way of the next command. */
#define CLIENT_LINGER_NS SECOND_NS

#define WITHDRAWAL_STEPS 32

static char run_folder[PATH_MAX], dev_folder[PATH_MAX], socket_path[PATH_MAX];
static uint64_t buffer_bytes;
static const struct export_settings folders = { .run_folder = run_folder,
						.dev_folder = dev_folder };

/* Whoever adds or removes a volume or an attachment has the turn of its pool. */
static struct named_turns changes;

int export_start(const struct export_settings *settings, struct error *error)
{
	int result = host_path(socket_path, "%s/nbd.sock", settings->run_folder);

	if (!result)
		result = host_path(run_folder, "%s", settings->run_folder);
	if (!result)
		result = host_path(dev_folder, "%s", settings->dev_folder);
	if (!result)
		result = host_make_parents(socket_path, 0755);
	if (result)
		return error_set(error, result, "cannot make %s: %s; check SHALE_ROOT",
				 settings->run_folder, strerror(-result));
	buffer_bytes = settings->buffer_bytes ?: EXPORT_DEFAULT_BUFFER_BYTES;
	result = nbd_server_start(socket_path, error);
	if (result)
		return result;
	named_turns_init(&changes);
	attach_load(&folders);
	return 0;
}

void export_stop(void)
{
	named_turns_drain(&changes);
	nbd_server_stop();
	attach_pause_all();
	while (published_at(0))
		published_remove(published_at(0));
}

int export_add_strand(struct strand *strand, struct error *error)
{
	strand_enter(strand);

	const int result = buffer_init(buffer_bytes);

	strand_leave();
	return result ? error_set(error, result,
				  "cannot reserve memory for buffers; lower the 'memory' setting")
		      : 0;
}

void export_remove_strand(struct strand *strand)
{
	strand_enter(strand);
	buffer_exit();
	strand_leave();
}

void export_divide_buffers(struct strand *strand, uint32_t parts)
{
	strand_enter(strand);
	buffer_divide(parts);
	strand_leave();
}

int export_publish(const char *name, const struct uuid *uuid, struct volume *volume,
		   struct strand *strand, struct error *error)
{
	struct named_turn turn;
	int result;

	volume_hold(volume);
	named_turn_take(&changes, &turn, name, NULL);
	result = published_add(name, uuid, volume);
	volume_release(volume);
	if (!result) {
		published_find(name)->strand = strand;
		attach_resume(published_find(name));
	}
	named_turn_release(&changes, &turn);
	return result ? error_set(error, result, "cannot serve %s: %s", name, strerror(-result))
		      : 0;
}

/* The next volume that `name` means, itself or by its pool. After NULL comes the first. */
static struct published *next_named(const char *name, struct published *published)
{
	const size_t length = strlen(name);

	if (strchr(name, '/'))
		return published ? NULL : published_find(name);
	while ((published = published_next(published)) &&
	       (strncmp(published->name, name, length) != 0 ||
		(published->name[length] && published->name[length] != '/')))
		continue;
	return published;
}

static void hide(const char *name, bool hidden)
{
	for (struct published *published = NULL; (published = next_named(name, published));)
		published->hidden = hidden;
}

static int check_withdrawal(const char *name, bool disconnect, struct error *error)
{
	for (struct published *published = NULL; (published = next_named(name, published));) {
		const int result = attach_check_absent(published, error);

		if (result)
			return result;
		if (disconnect)
			continue;
		nbd_server_await_close(published, false, CLIENT_LINGER_NS);
		if (published->clients)
			return error_set(error, -EBUSY,
					 "%s is in use by an NBD client; disconnect it first",
					 published->name);
	}
	return 0;
}

int export_withdraw(const char *name, bool disconnect, struct error *error)
{
	struct published *published, *next;
	struct named_turn turn;
	int result;

	named_turn_take(&changes, &turn, name, NULL);
	hide(name, true);
	result = check_withdrawal(name, disconnect, error);
	for (published = next_named(name, NULL); published && !result; published = next) {
		nbd_server_disconnect(published, false);
		next = next_named(name, published);
		published_remove(published);
		wait_pace(WITHDRAWAL_STEPS);
	}
	hide(name, false);
	named_turn_release(&changes, &turn);
	return result;
}

int export_attach(const char *name, struct export_choice choice,
		  struct export_attachment *attachment, struct error *error)
{
	struct published *published;
	struct named_turn turn;
	int result;

	named_turn_take(&changes, &turn, name, NULL);
	published = published_find(name);
	result = published
			 ? published_check_unlocked(published, error)
				   ?: attach_volume(published, choice, error)
			 : error_set(error, -ENOENT,
				     "there is no volume %s; 'shale volume list' shows them", name);
	if (!result)
		export_find_attachment(name, attachment);
	named_turn_release(&changes, &turn);
	return result;
}

static int detach(const char *name, bool force, struct error *error)
{
	struct named_turn turn;
	int result;

	named_turn_take(&changes, &turn, name, NULL);
	result = attach_end(name, force, error);
	named_turn_release(&changes, &turn);
	return result;
}

int export_detach(const char *name, struct error *error)
{
	return detach(name, false, error);
}

int export_force_detach(const char *name, struct error *error)
{
	return detach(name, true, error);
}

int export_announce_size(const char *name, struct error *error)
{
	struct named_turn turn;
	int result;

	named_turn_take(&changes, &turn, name, NULL);
	result = attach_announce_size(name, error);
	named_turn_release(&changes, &turn);
	if (!result && export_client_count(name))
		return error_set(error, -ENOTSUP,
				 "NBD clients of %s see its old size until they connect again",
				 name);
	return result;
}

uint32_t export_client_count(const char *name)
{
	const struct published *const published = published_find(name);

	return published ? published->clients : 0;
}

/* Like snprintf(3) at `length`: returns the length that the whole would have. */
static size_t append(char *uri, size_t uri_bytes, size_t length, const char *text, bool escape)
{
	for (; *text && length < uri_bytes; text++) {
		const unsigned char byte = (unsigned char)*text;
		const bool plain =
			!escape || (isascii(byte) && isalnum(byte)) || strchr("/-._~", byte);

		length += (size_t)snprintf(uri + length, uri_bytes - length,
					   plain ? "%c" : "%%%02X", byte);
	}
	return length;
}

int export_uri(const char *name, char *uri, size_t uri_bytes)
{
	size_t length = append(uri, uri_bytes, 0, "nbd+unix:///", false);

	length = append(uri, uri_bytes, length, name, true);
	length = append(uri, uri_bytes, length, "?socket=", false);
	return append(uri, uri_bytes, length, socket_path, true) < uri_bytes ? 0 : -ENAMETOOLONG;
}
