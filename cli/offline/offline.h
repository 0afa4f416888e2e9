/* The commands of `pool` that need no daemon. */
#pragma once

#include "cli/command/command.h"

enum exit_status offline_check(struct invocation *invocation);
enum exit_status offline_dump(struct invocation *invocation);
enum exit_status offline_salvage(struct invocation *invocation);
