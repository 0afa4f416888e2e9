#include "daemon/keys/unlock.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/core/daemon.h"
#include "daemon/keys/keyring.h"
#include "daemon/keys/wrapping.h"
#include "daemon/pools/attachments.h"
#include "export/host.h"
#include "pool/keys.h"

#define RESTORING_STEPS 32

void unlock_protect_daemon(struct call *call)
{
	static bool told;

	if (!secret_protect_process() && (call || !told)) {
		told = true;
		call_note(call, "keys and plaintext may reach swap; give shaled CAP_IPC_LOCK");
	}
}

int unlock_unwrap(const struct known_pool *known, const struct volume *volume,
		  const struct secret *secret, struct key *key, struct error *error)
{
	char name[EXPORT_NAME_BYTES];
	struct wrapped_key wrapped;

	registry_volume_name(known, volume, name);
	return pool_get_wrapped_key(volume, &wrapped, error)
		       ?: wrapping_unwrap(name, &wrapped, secret, key, error);
}

int unlock_with_key(const struct known_pool *known, const struct key *key, struct call *call,
		    struct error *error)
{
	const int result = pool_unlock(known->pool, key, error);
	struct error cause;

	if (!result && keyring_save(known, key, &cause))
		call_note(
			call,
			"%s; after a restart of shaled, the volume's users wait until it is unlocked again",
			cause.text);
	return result;
}

int unlock_with_secret(const struct known_pool *known, const struct volume *volume,
		       const struct secret *secret, struct call *call, struct error *error)
{
	struct key key;
	int result = unlock_unwrap(known, volume, secret, &key, error);

	if (!result && volume_locked(volume))
		result = unlock_with_key(known, &key, call, error);
	key_wipe(&key);
	return result;
}

void unlock_attach(const struct known_pool *known, const struct volume *volume, struct call *call)
{
	const struct uuid id = *pool_volume_key_id(volume);
	char name[EXPORT_NAME_BYTES];

	for (struct volume *each = NULL; (each = pool_next_with_key(known->pool, &id, each));) {
		registry_volume_name(known, each, name);
		volume_hold(each);
		attachments_restore_one(name, call);
		wait_pace(RESTORING_STEPS);
		volume_release(each);
	}
}

static void take_back(const struct known_pool *known, const struct volume *volume,
		      struct call *call)
{
	struct error error;
	struct key key;

	if (keyring_load(known, pool_volume_key_id(volume), &key)) {
		unlock_protect_daemon(NULL);
		if (pool_unlock(known->pool, &key, &error))
			call_note(call, "%s", error.text);
	}
	key_wipe(&key);
}

static int read_source(const struct config_key *source, struct secret *secret, struct error *error)
{
	const char *const folder = getenv("CREDENTIALS_DIRECTORY");
	char path[PATH_MAX];

	if (!source->is_credential)
		return wrapping_read_secret(source->value, secret, error);
	if (!folder || host_path(path, "%s/%s", folder, source->value))
		return error_set(
			error, -ENOENT,
			"shaled has no credentials; add LoadCredential=%s or LoadCredentialEncrypted=%s to its service",
			source->value, source->value);
	return wrapping_read_secret(path, secret, error);
}

/* Returns the volume if it has unlocked it. */
static const struct volume *follow(const struct known_pool *known, const struct config_key *source,
				   struct call *call)
{
	const struct volume *const volume = registry_volume(known, source->name);
	struct secret secret = { 0 };
	struct error error;
	int result;

	if (volume && pool_volume_key(volume))
		return NULL;
	unlock_protect_daemon(NULL);
	if (volume)
		result = read_source(source, &secret, &error)
				 ?: unlock_with_secret(known, volume, &secret, call, &error);
	else
		result = error_set(&error, -ENOENT, "there is no such volume");
	secret_free(&secret);
	if (result)
		call_note(call, "cannot unlock %s, as line %u of %s asks: %s", source->name,
			  source->line, daemon_paths()->config_file, error.text);
	return result ? NULL : volume;
}

static bool is_new(const struct config_key *source, const struct config *before)
{
	const struct config_key *const old = before ? config_find_key(before, source->name) : NULL;

	return !old || strcmp(old->value, source->value) != 0;
}

/* Each line is copied, since another pool's command may replace the list meanwhile. */
static void follow_all(const struct known_pool *known, const struct config *before,
		       struct call *call)
{
	for (uint32_t i = 0; i < daemon_config()->key_count; i++) {
		const struct config_key source = daemon_config()->keys[i];
		const struct volume *const volume =
			config_name_covers(known->name, source.name) && is_new(&source, before)
				? follow(known, &source, call)
				: NULL;

		if (volume && before)
			unlock_attach(known, volume, call);
	}
}

void unlock_at_start(const struct known_pool *known, struct call *call)
{
	const struct volume *volume;

	for (uint32_t i = 0; (volume = pool_volume_at(known->pool, i)); i++)
		if (volume_locked(volume) &&
		    volume == pool_next_with_key(known->pool, pool_volume_key_id(volume), NULL))
			take_back(known, volume, call);
	follow_all(known, NULL, call);
}

void unlock_newly_configured(const struct known_pool *known, const struct config *before)
{
	follow_all(known, before, NULL);
}

int unlock_check_unconfigured(const char *name, struct error *error)
{
	for (uint32_t i = 0; i < daemon_config()->key_count; i++) {
		const struct config_key *const source = &daemon_config()->keys[i];

		if (config_name_covers(name, source->name))
			return error_set(
				error, -EBUSY,
				"line %u of %s gives the key of %s by that name; change the heading above it, and reload shaled first",
				source->line, daemon_paths()->config_file, source->name);
	}
	return 0;
}
