/* The verbs of `shale volume` that back up. */
#pragma once

#include "cli/command/command.h"

extern const struct column backup_diff_columns[];

enum exit_status backup_diff(struct invocation *invocation);
enum exit_status backup_send(struct invocation *invocation);
enum exit_status backup_receive(struct invocation *invocation);
enum exit_status backup_replicate(struct invocation *invocation);
