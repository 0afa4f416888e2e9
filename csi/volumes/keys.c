#include "csi/volumes/keys.h"

static const char *find_named(struct pairs secrets)
{
	return pairs_find(secrets, "passphrase") ?: pairs_find(secrets, "key");
}

bool keys_are_given(struct pairs secrets)
{
	return find_named(secrets) != NULL;
}

/* A Secret's only entry may have any name. */
int keys_add_secret(struct rpc *rpc, struct pairs secrets, json_object *arguments)
{
	const char *const secret = find_named(secrets)
					   ?: secrets.count == 1 ? secrets.all[0]->value
								 : "";

	if (!*secret)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT,
				"an encrypted volume needs a Secret with the entry 'passphrase'");
	document_add_text(arguments, "passphrase", secret);
	return 0;
}

int keys_unlock(struct rpc *rpc, struct pairs secrets, struct owned *volume)
{
	json_object *const arguments = owned_arguments(rpc, volume->id);

	if (!document_flag(volume->report, "encrypted"))
		return 0;
	return keys_add_secret(rpc, secrets, arguments)
		       ?: driver_call(rpc, "volume.unlock", arguments, &volume->report);
}

/* The daemon refuses while any volume with that key is attached or has clients. */
int keys_lock_if_unused(struct rpc *rpc, const struct owned *volume)
{
	if (!document_flag(volume->report, "encrypted"))
		return 0;
	return driver_tidy(rpc, "volume.lock", owned_arguments(rpc, volume->id));
}
