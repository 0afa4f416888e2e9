/* A request as one would type it to the tool, for a pool's history. */
#pragma once

#include "daemon/protocol/protocol.h"

/*
 * A line that does not fit ends in "...". No argument's value is shown whose name has "key",
 * "passphrase" or "secret" in it.
 */
void command_line_format(const struct protocol_request *request, char *text, size_t bytes);
