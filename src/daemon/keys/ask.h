/* Asking for passphrases at boot, through systemd's password agents. */
#pragma once

#include "daemon/pools/registry.h"

/*
 * Under systemd, starts a task for each volume of the pool that is to be attached and is still
 * locked. Each asks until it has the right passphrase, or the volume no longer needs one.
 */
void ask_for_passphrases(const struct known_pool *known);
