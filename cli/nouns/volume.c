#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/backup/backup.h"
#include "cli/command/remote.h"
#include "cli/command/terminal.h"
#include "cli/nouns/nouns.h"
#include "cli/nouns/volume_keys.h"
#include "cli/nouns/volume_remove.h"
#include "cli/views/libvirt.h"
#include "format/limits.h"
#include "util/paths.h"
#include "util/text.h"
#include "util/units.h"

static const struct column columns[] = {
	{ "name", COLUMN_TEXT, COLUMN_USUAL },
	{ "uuid", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "size", COLUMN_SIZE, COLUMN_USUAL },
	{ "used", COLUMN_SIZE, COLUMN_USUAL },
	{ "exclusive", COLUMN_SIZE, COLUMN_USUAL },
	{ "shared", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "counting", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "stored", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "ratio", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "compress", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "limit_iops", COLUMN_NUMBER, COLUMN_IF_ANY },
	{ "limit_rate", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "weight", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "origin", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "snapshot", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "reserved", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "encrypted", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "locked", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "key_lost", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "converting", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "created", COLUMN_TIME, COLUMN_ON_REQUEST },
	{ "mode", COLUMN_TEXT, COLUMN_USUAL },
	{ "cleaning", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "parity", COLUMN_TEXT, COLUMN_USUAL },
	{ "group", COLUMN_TEXT, COLUMN_USUAL },
	{ "cold_group", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "cold_parity", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "cold_after", COLUMN_SECONDS, COLUMN_ON_REQUEST },
	{ "segment_size", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "hints", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "affinity", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "sector_size", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "extents", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "map_bytes", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "bytes_by_group", COLUMN_SIZES, COLUMN_ON_REQUEST },
	{ "tags", COLUMN_TAGS, COLUMN_ON_REQUEST },
	{ "keep", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "automatic", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "last_automatic", COLUMN_TIME, COLUMN_ON_REQUEST },
	{ "snapshot_lag", COLUMN_SECONDS, COLUMN_IF_ANY },
	{ "holds", COLUMN_LIST, COLUMN_IF_ANY },
	{ "resume_token", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "via", COLUMN_TEXT, COLUMN_USUAL },
	{ "path", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "device", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "no_scan", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "persistent", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "clients", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "uri", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "pool", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "volume", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ 0 },
};

static enum exit_status run_create(struct invocation *invocation)
{
	const enum exit_status status = volume_keys_prepare_create(invocation);

	if (status != EXIT_DONE)
		return status;

	json_object *const volume = remote_call_own(invocation);

	if (remote_is_unchanged(volume) && !invocation->style.json)
		printf("Volume %s exists already.\n", document_text(volume, "name"));
	else if (volume && !invocation->style.json)
		printf("Created volume %s: %s, with parity %s on group %s.\n",
		       document_text(volume, "name"),
		       units_format_size(document_number(volume, "size")).text,
		       document_text(volume, "parity"), document_text(volume, "group"));
	return remote_finish(invocation, volume);
}

/* Spells the columns as the daemon's keys, each with its minus sign if it has one. */
static int check_order(json_object *arguments, struct error *error)
{
	char typed[256], keys[512] = "", *rest = typed;
	size_t used = 0;

	if (!text_copy(typed, sizeof(typed), document_text(arguments, "sort")))
		return error_set(error, -E2BIG, "the list of columns is too long");
	for (const char *name; (name = strsep(&rest, ","));) {
		struct table_style chosen = { 0 };

		if (table_choose(&chosen, columns, name + (*name == '-'), error))
			return -EINVAL;
		used += (size_t)snprintf(keys + used, sizeof(keys) - used, "%s%s%s",
					 used ? "," : "", *name == '-' ? "-" : "",
					 chosen.chosen[0]->key);
	}
	document_add_text(arguments, "sort", keys);
	return 0;
}

static enum exit_status run_list(struct invocation *invocation)
{
	struct error error;

	if (document_get(invocation->arguments, "sort") &&
	    check_order(invocation->arguments, &error))
		return terminal_refuse("--sort: %s", error.text);
	return remote_run_table(invocation);
}

static enum exit_status run_show(struct invocation *invocation)
{
	json_object *const volume = remote_call_own(invocation);
	const bool xml = document_flag(invocation->local, "xml");
	struct error error;

	if (volume && xml && libvirt_show_disk(invocation, volume, &error)) {
		json_object_put(volume);
		return terminal_fail(&error);
	}
	if (volume && !xml && !invocation->style.json)
		table_print_properties(&invocation->style, columns, volume);
	return remote_finish(invocation, volume);
}

static enum exit_status print_only(struct invocation *invocation, json_object *volume,
				   const char *key)
{
	if (volume && !invocation->style.json)
		puts(document_text(volume, key));
	return remote_finish(invocation, volume);
}

static enum exit_status run_uri(struct invocation *invocation)
{
	return print_only(invocation, remote_call_own(invocation), "uri");
}

static enum exit_status run_set(struct invocation *invocation)
{
	if (document_get(invocation->arguments, "compress") &&
	    document_flag(invocation->local, "wait"))
		document_add_flag(invocation->arguments, "wait", true);
	if (json_object_object_length(invocation->arguments) > 1)
		return remote_run_and_await(invocation, "pool.convert");
	return terminal_refuse("there is nothing to set; see 'shale volume set --help'");
}

static enum exit_status run_resize(struct invocation *invocation)
{
	const char *const size = document_text(invocation->local, "size");
	const bool grow = *size == '+';
	enum exit_status status = EXIT_DONE;
	struct error error;
	uint64_t bytes;

	if (units_parse_size(size + grow, &bytes, &error) ||
	    (!bytes && error_set(&error, -EINVAL, "the size must be more than 0")))
		return terminal_refuse("--size: %s", error.text);

	json_object *const volume = remote_look_up(invocation, "volume.show", "volume");
	const bool shrink = !grow && bytes < document_number(volume, "size");

	if (!volume)
		return EXIT_FAILED;
	if (shrink)
		status = terminal_confirm(invocation, "cuts off all that %s holds past %s for good",
					  document_text(volume, "name"),
					  units_format_exact_size(bytes).text);
	json_object_put(volume);
	document_add_number(invocation->arguments, "size", bytes);
	document_add_flag(invocation->arguments, "grow", grow);
	document_add_flag(invocation->arguments, "shrink", shrink);
	return status == EXIT_DONE ? remote_run(invocation) : status;
}

/* One name gives one volume as its result, and several give an array. */
static enum exit_status run_snapshot(struct invocation *invocation)
{
	json_object *const names = document_get(invocation->local, "volumes");
	const bool several = document_length(names) > 1;

	document_add(invocation->arguments, several ? "volumes" : "volume",
		     json_object_get(several ? names : document_at(names, 0)));
	return remote_run(invocation);
}

/* A volume that has been removed has nothing to lose. */
static enum exit_status confirm_rollback(const struct invocation *invocation, const char *snapshot)
{
	char owner[2 * NAME_BYTES];

	snprintf(owner, sizeof(owner), "%.*s", (int)strcspn(snapshot, "@"), snapshot);
	if (remote_lacks("volume.uri", "volume", owner))
		return EXIT_DONE;
	return terminal_confirm(
		invocation, "puts the volume back to %s, and what it holds now is lost", snapshot);
}

static enum exit_status run_rollback(struct invocation *invocation)
{
	json_object *const snapshot = remote_look_up(invocation, "volume.uri", "volume");

	if (!snapshot)
		return EXIT_FAILED;

	const enum exit_status status =
		confirm_rollback(invocation, document_text(snapshot, "name"));

	json_object_put(snapshot);
	return status == EXIT_DONE ? remote_run(invocation) : status;
}

/* A volume can persist only if the daemon starts at boot. */
static void enable_service(void)
{
	static char *const arguments[] = { "systemctl", "--quiet", "enable", "shaled.service",
					   NULL };
	struct paths paths;
	int status = -1;
	pid_t child;

	if (paths_init(&paths, NULL, NULL) || paths.rooted)
		return;
	if (access("/run/systemd/system", F_OK) == 0 &&
	    posix_spawnp(&child, arguments[0], NULL, NULL, arguments, environ) == 0)
		waitpid(child, &status, 0);
	if (status)
		terminal_say(
			"note: shaled.service could not be enabled; see that shaled starts at boot");
}

static enum exit_status run_attach(struct invocation *invocation)
{
	json_object *const volume = remote_call_own(invocation);

	if (volume && document_flag(invocation->arguments, "persist"))
		enable_service();
	return print_only(invocation, volume, "path");
}

static enum exit_status run_hint(struct invocation *invocation)
{
	const bool by_file = document_get(invocation->local, "file");

	if (by_file ? document_get(invocation->arguments, "volume") != NULL
		    : !document_get(invocation->arguments, "ranges"))
		return terminal_refuse("give either POOL/VOL and OFFSET:LENGTH, or --file PATH");
	if (!by_file)
		return remote_run(invocation);
	return remote_hint_file(invocation, document_text(invocation->local, "file"),
				document_text(invocation->arguments, "lifetime"));
}

/* What both create and set take. */
/* clang-format off */
#define AFFINITY_FLAG \
	{ "affinity", VALUE_TEXT, "auto|exclusive|shared|LABEL", \
	  "which volumes it may share zones with; auto shares until it is large and busy", 0, 0 }
#define COMPRESS_FLAG \
	{ "compress", VALUE_TEXT, "off|lz4|zstd[:LEVEL]", "how to compress what is written; off by default", 0, 0 }
#define QOS_FLAGS \
	{ "limit-iops", VALUE_LIMIT, "N", "at most so many requests a second; 0 for no limit", 0, 0 }, \
	{ "limit-rate", VALUE_RATE, "SIZE", "at most so many bytes a second; 0 for no limit", 0, 0 }, \
	{ "weight", VALUE_WEIGHT, "N", "its share of a busy group, from 1 to 1000; 100 by default", 0, 0 }
#define TAG_FLAG \
	{ "tag", VALUE_TAG, "KEY=VALUE", "a note of your own to keep with it; KEY= takes one away", 0, 0 }
#define KEY_FILE_FLAG \
	{ "key-file", VALUE_TEXT, "PATH", "read the key from this, instead of asking for a passphrase", FLAG_LOCAL, 0 }
#define KEEP_FLAG \
	{ "keep", VALUE_KEEP, "PERIOD=N,...", \
	  "take and thin snapshots, as in hourly=24,daily=7,weekly=4,monthly=12; or none", 0, 0 }
#define LAYOUT_FLAGS \
	{ "mode", VALUE_CHOICE, "log|e-region", \
	  "log suits random writes; e-region keeps data in address order", 0, 0 }, \
	{ "cleaning", VALUE_TEXT, "POLICY", \
	  "cost-benefit, greedy or fifo for log; min-assoc, min-valid or fifo for e-region", 0, 0 }, \
	{ "parity", VALUE_PARITY, "K+M", "data and parity devices in a stripe", 0, 0 }, \
	{ "group", VALUE_TEXT, "GROUP", "the devices that hold it", 0, 0 }, \
	{ "cold-group", VALUE_TEXT, "GROUP", "where data goes once it is cold; or none", 0, 0 }, \
	{ "cold-after", VALUE_SECONDS, "TIME", "how soon data is cold; 1d by default", 0, 0 }, \
	AFFINITY_FLAG, \
	COMPRESS_FLAG, \
	QOS_FLAGS, \
	KEEP_FLAG, \
	{ "reserve", VALUE_NONE, NULL, "guarantee room for its whole size", 0, 0 }
/* clang-format on */

static const struct flag create_flags[] = {
	{ "size", VALUE_SIZE, "SIZE", "its size, which may be more than the pool's", FLAG_REQUIRED,
	  0 },
	LAYOUT_FLAGS,
	{ "sector-size", VALUE_SIZE, "512|4096", "its logical sector; 512 by default", 0, 0 },
	{ "encrypt", VALUE_NONE, NULL, "encrypt it, under a passphrase or a key file", 0, 0 },
	KEY_FILE_FLAG,
	TAG_FLAG,
	FLAG_IF_NOT_EXISTS,
	{ 0 },
};

static const struct flag set_flags[] = {
	LAYOUT_FLAGS, { "no-reserve", VALUE_NONE, NULL, "give that guarantee up", 0, 0 },
	TAG_FLAG,     FLAG_AWAIT,
	{ 0 },
};

static const struct flag clone_flags[] = { AFFINITY_FLAG, COMPRESS_FLAG,      QOS_FLAGS, KEEP_FLAG,
					   TAG_FLAG,	  FLAG_IF_NOT_EXISTS, { 0 } };

static const struct flag snapshot_flags[] = { FLAG_IF_NOT_EXISTS, { 0 } };

static const struct flag hold_flags[] = {
	{ "if-not-exists", VALUE_NONE, NULL, "succeed if it has that hold already", 0, 0 },
	{ 0 },
};

static const struct flag release_flags[] = {
	{ "if-exists", VALUE_NONE, NULL, "succeed if there is no such hold or snapshot", 0, 0 },
	{ 0 },
};

static const struct flag list_flags[] = {
	{ "type", VALUE_CHOICE, "volume|snapshot|all", "which to list; all by default", 0, 0 },
	{ "tag", VALUE_TAG, "KEY[=VALUE]", "only those with this tag", 0, 0 },
	{ "sort", VALUE_TEXT, "COLUMN", "in rising order of this; -COLUMN for falling", 0, 0 },
	{ 0 },
};

static const struct flag hint_flags[] = {
	{ "lifetime", VALUE_CHOICE, "short|medium|long", "how long it will live; medium by default",
	  0, 0 },
	{ "file", VALUE_TEXT, "PATH", "the blocks of this file on a mounted volume", FLAG_LOCAL,
	  0 },
	{ 0 },
};

static const struct flag resize_flags[] = {
	{ "size", VALUE_TEXT, "[+]SIZE", "the new size, or with + how much to add",
	  FLAG_REQUIRED | FLAG_LOCAL, 0 },
	FLAG_YES,
	{ 0 },
};

static const struct flag rename_flags[] = { FLAG_DISCONNECT, { 0 } };

static const struct flag rollback_flags[] = { FLAG_YES, FLAG_DISCONNECT, { 0 } };

static const struct flag remove_flags[] = { FLAG_YES, FLAG_DISCONNECT, FLAG_IF_EXISTS, { 0 } };

static const struct flag attach_flags[] = {
	{ "via", VALUE_CHOICE, "auto|ublk|nbd|loop|vhost-user",
	  "the route; auto takes ublk, else nbd, else loop", 0, 0 },
	{ "persist", VALUE_NONE, NULL, "attach it at every boot too", 0, 0 },
	{ "no-scan", VALUE_NONE, NULL, "keep this host's LVM, md and UUID= links out of it", 0, 0 },
	{ "if-not-exists", VALUE_NONE, NULL, "if it is attached already, keep that route", 0, 0 },
	{ 0 },
};

static const struct flag detach_flags[] = {
	{ "persist", VALUE_NONE, NULL, "no longer attach it at boot either", 0, 0 },
	{ "force", VALUE_NONE, NULL, "even if it is in use; whoever uses it gets I/O errors", 0,
	  0 },
	{ "if-exists", VALUE_NONE, NULL, "succeed if it is not attached", 0, 0 },
	{ 0 },
};

static const struct flag send_flags[] = {
	{ "raw", VALUE_NONE, NULL, "leave an encrypted snapshot encrypted, which needs no key", 0,
	  0 },
	{ "from", VALUE_TEXT, "SNAP", "only what has changed since this snapshot", 0, 0 },
	{ "resume", VALUE_TEXT, "TOKEN", "only what the receiver with this resume_token lacks", 0,
	  0 },
	{ 0 },
};

static const struct flag receive_flags[] = {
	{ "abort", VALUE_NONE, NULL, "read nothing, and discard an unfinished receive", 0, 0 },
	{ 0 },
};

static const struct flag replicate_flags[] = {
	{ "rsh", VALUE_TEXT, "COMMAND", "how to reach the host; ssh by default", FLAG_LOCAL, 0 },
	{ "forget", VALUE_NONE, NULL,
	  "send nothing; release the holds, and take it out of the status", FLAG_LOCAL, 0 },
	{ 0 },
};

static const struct flag unlock_flags[] = {
	KEY_FILE_FLAG,
	{ "as-plain", VALUE_NONE, NULL, "a salvaged volume that seems encrypted never was", 0, 0 },
	{ 0 },
};

static const struct flag show_flags[] = {
	{ "xml", VALUE_NONE, NULL, "print the volume as a disk for libvirt", FLAG_LOCAL, 0 },
	{ 0 },
};

static const struct flag lock_flags[] = { FLAG_DISCONNECT, { 0 } };

static const struct flag rekey_flags[] = {
	KEY_FILE_FLAG,
	{ "new-key-file", VALUE_TEXT, "PATH", "the same for the new key", FLAG_LOCAL, 0 },
	{ 0 },
};

static const struct command commands[] = {
	{ "create", "POOL/VOL", "Make a thin volume", run_create, create_flags, NULL },
	{ "list", "[POOL[/VOL]]", "List volumes and snapshots", run_list, list_flags, columns },
	{ "show", "POOL/VOL", "Show all about a volume", run_show, show_flags, columns },
	{ "uri", "POOL/VOL", "Print a volume's NBD address", run_uri, NULL, NULL },
	{ "attach", "POOL/VOL", "Give a volume to the kernel or to a VM", run_attach, attach_flags,
	  NULL },
	{ "detach", "POOL/VOL", "Take it back", remote_run, detach_flags, NULL },
	{ "set", "POOL/VOL", "Change its layout, compression, limits, reservation or tags", run_set,
	  set_flags, NULL },
	{ "resize", "POOL/VOL", "Grow or shrink a volume", run_resize, resize_flags, NULL },
	{ "rename", "POOL/VOL NAME", "Rename a volume or a snapshot", remote_run, rename_flags,
	  NULL },
	{ "snapshot", "POOL/VOL@SNAP...", "Keep volumes as they are at one instant", run_snapshot,
	  snapshot_flags, NULL },
	{ "hold", "POOL/VOL@SNAP TAG", "Keep a snapshot from being removed", remote_run, hold_flags,
	  NULL },
	{ "release", "POOL/VOL@SNAP TAG", "End a hold", remote_run, release_flags, NULL },
	{ "clone", "POOL/VOL@SNAP POOL/NEW", "Make a volume from a snapshot", remote_run,
	  clone_flags, NULL },
	{ "rollback", "POOL/VOL@SNAP", "Put a volume back to a snapshot", run_rollback,
	  rollback_flags, NULL },
	{ "diff", "[POOL/VOL@OLD] POOL/VOL@NEW", "List what has changed between snapshots",
	  backup_diff, NULL, backup_diff_columns },
	{ "send", "POOL/VOL@SNAP", "Write a snapshot to standard output", backup_send, send_flags,
	  NULL },
	{ "receive", "POOL/VOL", "Make a snapshot from standard input", backup_receive,
	  receive_flags, NULL },
	{ "replicate", "POOL/VOL [HOST:]POOL/VOL", "Send the snapshots that a replica lacks",
	  backup_replicate, replicate_flags, NULL },
	{ "unlock", "POOL/VOL", "Give an encrypted volume its key", volume_keys_run_unlock,
	  unlock_flags, NULL },
	{ "lock", "POOL/VOL", "Take its key out of memory", remote_run, lock_flags, NULL },
	{ "rekey", "POOL/VOL", "Change its passphrase or key file", volume_keys_run_rekey,
	  rekey_flags, NULL },
	{ "hint", "[POOL/VOL] [OFFSET:LENGTH...]", "Declare blocks to be one object", run_hint,
	  hint_flags, NULL },
	{ "remove", "POOL/VOL[@SNAP]...", "Remove volumes or snapshots", volume_remove_run,
	  remove_flags, NULL },
	{ 0 },
};

const struct noun volume_noun = { "volume", "Create, attach and snapshot volumes", commands };
