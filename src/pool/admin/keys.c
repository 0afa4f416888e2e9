#include "pool/keys.h"

#include "pool/admin/limits.h"
#include "pool/admin/volumes.h"
#include "volume/transform/encryption.h"

int pool_get_wrapped_key(const struct volume *volume, struct wrapped_key *wrapped,
			 struct error *error)
{
	const char *const pool = store_name(volume_set_store(volume_set_of(volume)));
	const int result = wrapped_key_load(&volume_description(volume)->extensions, wrapped);
	char name[FULL_NAME_BYTES];

	volume_full_name(volume_description(volume), name);
	if (result == -ENODATA)
		return error_set(
			error, -EINVAL,
			"volume %s/%s is not encrypted; make one with 'shale volume create --encrypt', and copy the data to it",
			pool, name);
	if (result == -ENOKEY)
		return error_set(
			error, result,
			"%s/%s seems to be encrypted, and its key was lost before a salvage; restore it from a backup, or if it never was encrypted, run 'shale volume unlock %s/%s --as-plain'",
			pool, name, pool, name);
	if (result)
		return error_set(
			error, result,
			"the key of %s/%s has a form that this version of Shale does not know",
			pool, name);
	return 0;
}

const struct uuid *pool_volume_key_id(const struct volume *volume)
{
	return encryption_key_id(volume);
}

const struct key *pool_volume_key(const struct volume *volume)
{
	return encryption_cipher(volume) ? cipher_key(encryption_cipher(volume)) : NULL;
}

bool pool_volume_lost_its_key(const struct volume *volume)
{
	struct wrapped_key wrapped;

	return volume_locked(volume) &&
	       wrapped_key_load(&volume_description(volume)->extensions, &wrapped) == -ENOKEY;
}

struct volume *pool_next_with_key(const struct pool *pool, const struct uuid *id,
				  const struct volume *after)
{
	return encryption_next_volume(&pool->set, id, after);
}

static int check_known(const struct pool *pool, const struct uuid *id, struct error *error)
{
	if (pool_next_with_key(pool, id, NULL))
		return 0;
	return error_set(error, -EKEYREJECTED, "no volume of pool %s has that key",
			 store_name(&pool->store));
}

static int unlock(struct pool *pool, const struct key *key, struct error *error)
{
	struct cipher *cipher;

	if (cipher_new(key, &cipher))
		return error_set(error, -EIO, "OpenSSL cannot set up AES-256-XTS with the key");

	const int result = check_known(pool, cipher_key_id(cipher), error);

	encryption_set_cipher(&pool->set, cipher_key_id(cipher), cipher);
	cipher_put(cipher);
	return result;
}

int pool_unlock(struct pool *pool, const struct key *key, struct error *error)
{
	return pool_enter(pool, false, error) ?: pool_leave(pool, unlock(pool, key, error));
}

int pool_lock(struct pool *pool, const struct uuid *id, struct error *error)
{
	for (const struct volume *volume = NULL; (volume = pool_next_with_key(pool, id, volume));)
		if (encryption_cipher(volume) && volumes_check_unused(pool, volume, error))
			return -EBUSY;
	encryption_set_cipher(&pool->set, id, NULL);
	return 0;
}

static uint32_t count_pages(struct pool *pool, const struct uuid *id)
{
	uint32_t count = 0;

	catalog_begin_count(&pool->set);
	for (const struct volume *volume = NULL; (volume = pool_next_with_key(pool, id, volume));)
		count += catalog_count_page(volume_layer(volume));
	return count;
}

void pool_drop_lost_key(struct pool *pool, struct uuid id)
{
	for (struct volume *volume; (volume = pool_next_with_key(pool, &id, NULL));) {
		struct extensions list = volume_description(volume)->extensions;

		extensions_set(&list, (struct extension){ .tag = EXTENSION_KEY });
		volume_set_extensions(volume, &list);
		volume_outdate_note(volume);
	}
}

static int take_as_plain(struct pool *pool, const char *name, struct error *error)
{
	struct volume *volume;

	if (volumes_find(pool, name, &volume, error))
		return -ENOENT;
	if (!pool_volume_lost_its_key(volume))
		return error_set(
			error, -EINVAL,
			"%s/%s has not lost its key in a salvage, so --as-plain is not for it",
			store_name(&pool->store), name);

	const struct uuid id = *encryption_key_id(volume);

	if (limits_check_pages(pool, count_pages(pool, &id), error))
		return -ENOSPC;
	pool_drop_lost_key(pool, id);
	return pool_explain(pool, volumes_commit(pool), "record that the volume is plain", error);
}

int pool_take_as_plain(struct pool *pool, const char *name, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, take_as_plain(pool, name, error));
}

/* Does not wait, so that no checkpoint has some of each. A wrapping is as long as any other. */
static void rewrap(struct pool *pool, const struct wrapped_key *wrapped)
{
	for (struct volume *volume = NULL;
	     (volume = pool_next_with_key(pool, &wrapped->id, volume));) {
		struct extensions list = volume_description(volume)->extensions;

		wrapped_key_store(&list, wrapped);
		volume_set_extensions(volume, &list);
		volume_outdate_note(volume);
	}
}

static bool has_stale_note(const struct pool *pool, const struct uuid *id)
{
	for (const struct volume *volume = NULL; (volume = pool_next_with_key(pool, id, volume));)
		if (volume_description(volume)->note_stale)
			return true;
	return false;
}

/* The user must not throw the old secret away while a start or a salvage could still need it. */
static int rekey(struct pool *pool, const struct wrapped_key *wrapped, struct error *error)
{
	struct error cause;

	if (check_known(pool, &wrapped->id, error))
		return -EKEYREJECTED;
	if (limits_check_pages(pool, count_pages(pool, &wrapped->id), error))
		return -ENOSPC;
	rewrap(pool, wrapped);

	const int result = volumes_commit(pool) ?: has_stale_note(pool, &wrapped->id) ? -EIO : 0;

	if (!pool_explain(pool, result, "store the new wrapping everywhere", &cause))
		return 0;
	return error_set(error, cause.code,
			 "%s; keep both the old key and the new until a rekey has succeeded",
			 cause.text);
}

int pool_rekey(struct pool *pool, const struct wrapped_key *wrapped, struct error *error)
{
	return pool_begin_change(pool, error) ?: pool_end_change(pool, rekey(pool, wrapped, error));
}
