/* A Secret's passphrase. An encrypted volume is unlocked only while it, or a clone, is staged. */
#pragma once

#include "csi/volumes/parameters.h"

/* Whether there is one by its proper name, which asks for encryption by itself. */
bool keys_are_given(struct pairs secrets);

int keys_add_secret(struct rpc *rpc, struct pairs secrets, json_object *arguments);

/* Both do nothing to a plain volume. The first checks the secret even if it is unlocked. */
int keys_unlock(struct rpc *rpc, struct pairs secrets, struct owned *volume);
int keys_lock_if_unused(struct rpc *rpc, const struct owned *volume);
