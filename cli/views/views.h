/* The commands of `pool` that draw. */
#pragma once

#include "cli/command/command.h"

enum exit_status top_run(struct invocation *invocation);
enum exit_status map_run(struct invocation *invocation);
