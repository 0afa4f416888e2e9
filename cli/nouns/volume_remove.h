/* shale volume remove: finds every name, says what would go, asks once, and then removes each. */
#pragma once

#include "cli/command/command.h"

enum exit_status volume_remove_run(struct invocation *invocation);
