/* Turns the words of a command line into an invocation, as its command describes them. */
#pragma once

#include "cli/command/command.h"

/* Fills in the invocation from what follows the verb. `words[0]` is skipped. */
enum exit_status parse_invocation(struct invocation *invocation, int count, char **words);
