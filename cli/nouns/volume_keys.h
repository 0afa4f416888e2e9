/* Getting keys and passphrases from the user, for the commands of encrypted volumes. */
#pragma once

#include "cli/command/command.h"

/* Adds the secret to the arguments of `volume create`, if it has --encrypt. */
enum exit_status volume_keys_prepare_create(struct invocation *invocation);

enum exit_status volume_keys_run_unlock(struct invocation *invocation);
enum exit_status volume_keys_run_rekey(struct invocation *invocation);
