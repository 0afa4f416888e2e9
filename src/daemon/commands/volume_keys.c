/* The commands that make, give, take away and wrap anew the keys of encrypted volumes. */
#include "daemon/commands/volume_keys.h"

#include "daemon/commands/commands.h"
#include "daemon/core/daemon.h"
#include "daemon/keys/keyring.h"
#include "daemon/keys/unlock.h"
#include "daemon/keys/wrapping.h"
#include "daemon/pools/lifecycle.h"
#include "pool/keys.h"

/* Leaves it in `given`, which the request frees. */
static int need_secret(struct call *call, struct protocol_secret *secret, const char *prefix)
{
	if (!protocol_has_secret(secret))
		return error_set(&call->error, -EINVAL,
				 "give one of '%spassphrase', '%skey' and '%skey_file'", prefix,
				 prefix, prefix);
	unlock_protect_daemon(secret == &call->request.secret ? call : NULL);
	return secret->file ? wrapping_read_secret(secret->file, &secret->given, &call->error) : 0;
}

static int create_encrypted(struct call *call, const struct target *target,
			    struct volume_design design, struct key *key)
{
	struct wrapped_key wrapped;
	const int result = need_secret(call, &call->request.secret, "");

	if (result)
		return result;
	if (key_generate(key))
		return error_set(&call->error, -EIO, "OpenSSL gives no random bytes for a key");
	design.wrapped_key = &wrapped;
	return wrapping_wrap(key, &call->request.secret.given, &wrapped, &call->error) ?:
	       pool_create_volume(target->known->pool, &design, &call->error) ?:
	       unlock_with_key(target->known, key, call, &call->error);
}

int volume_keys_create(struct call *call, const struct target *target,
		       const struct volume_design *design)
{
	struct key key;

	if (!call->request.encrypt && protocol_has_secret(&call->request.secret))
		return error_set(&call->error, -EINVAL, "a key or a passphrase needs 'encrypt'");
	if (!call->request.encrypt)
		return pool_create_volume(target->known->pool, design, &call->error);

	const int result = create_encrypted(call, target, *design, &key);

	key_wipe(&key);
	return result;
}

static int find_encrypted(struct call *call, struct target *target, struct wrapped_key *wrapped)
{
	return target_find(call, target)
		       ?: pool_get_wrapped_key(target->volume, wrapped, &call->error);
}

static int take_as_plain(struct call *call)
{
	struct target target;

	if (protocol_has_secret(&call->request.secret))
		return error_set(&call->error, -EINVAL, "'as_plain' takes no key or passphrase");

	const int result =
		target_find(call, &target)
			?: pool_take_as_plain(target.known->pool, target.short_name, &call->error);

	return result ?: target_answer(call, target.known, target.short_name);
}

static int unlock(struct call *call)
{
	struct protocol_secret *const secret = &call->request.secret;
	struct wrapped_key wrapped;
	struct target target;
	int result = find_encrypted(call, &target, &wrapped);
	const bool was_locked = !result && volume_locked(target.volume);

	if (!result && (was_locked || protocol_has_secret(secret)))
		result = need_secret(call, secret, "")
				 ?: unlock_with_secret(target.known, target.volume, &secret->given,
						       call, &call->error);
	if (result)
		return result;
	if (!was_locked)
		return target_answer_unchanged(call, target.known, target.short_name);
	unlock_attach(target.known, target.volume, call);
	return target_answer(call, target.known, target.short_name);
}

int command_volume_unlock(struct call *call)
{
	return call->request.as_plain ? take_as_plain(call) : unlock(call);
}

static int withdraw_all_with_key(struct call *call, const struct known_pool *known,
				 const struct uuid *id)
{
	char name[EXPORT_NAME_BYTES];
	int result = 0;

	for (struct volume *each = NULL;
	     !result && (each = pool_next_with_key(known->pool, id, each));) {
		registry_volume_name(known, each, name);
		volume_hold(each);
		result = export_withdraw(name, call->request.force, &call->error);
		volume_release(each);
	}
	return result;
}

int command_volume_lock(struct call *call)
{
	struct wrapped_key wrapped;
	struct target target;
	int result = find_encrypted(call, &target, &wrapped);

	if (result)
		return result;
	if (volume_locked(target.volume))
		return target_answer_unchanged(call, target.known, target.short_name);
	result = withdraw_all_with_key(call, target.known, &wrapped.id)
			 ?: pool_lock(target.known->pool, &wrapped.id, &call->error);
	keyring_prune(target.known);
	lifecycle_publish_all(target.known, call);
	return result ?: target_answer(call, target.known, target.short_name);
}

/* From the old secret if that is given, which leaves a locked volume locked. */
static int find_key(struct call *call, const struct target *target, struct key *key)
{
	struct protocol_secret *const secret = &call->request.secret;

	if (protocol_has_secret(secret))
		return need_secret(call, secret, "")
			       ?: unlock_unwrap(target->known, target->volume, &secret->given, key,
						&call->error);
	if (volume_locked(target->volume))
		return error_set(&call->error, -ENOKEY,
				 "%s is locked; give its present key or passphrase too",
				 target->name);
	*key = *pool_volume_key(target->volume);
	return 0;
}

static void note_configured(struct call *call, const struct known_pool *known,
			    const struct uuid *id)
{
	for (uint32_t i = 0; i < daemon_config()->key_count; i++) {
		const struct config_key *const source = &daemon_config()->keys[i];
		const struct volume *const volume = registry_volume(known, source->name);

		if (volume && pool_volume_key_id(volume) &&
		    uuid_equal(pool_volume_key_id(volume), id))
			call_note(call, "see that %s, on line %u of %s, holds the new key",
				  source->value, source->line, daemon_paths()->config_file);
	}
}

int command_volume_rekey(struct call *call)
{
	struct protocol_secret *const secret = &call->request.new_secret;
	struct wrapped_key wrapped;
	struct target target;
	struct key key;
	int result = find_encrypted(call, &target, &wrapped) ?: need_secret(call, secret, "new_");

	result = result ?: find_key(call, &target, &key);
	result = result ?: wrapping_wrap(&key, &secret->given, &wrapped, &call->error);
	key_wipe(&key);
	result = result ?: pool_rekey(target.known->pool, &wrapped, &call->error);
	if (result)
		return result;
	note_configured(call, target.known, &wrapped.id);
	return target_answer(call, target.known, target.short_name);
}
