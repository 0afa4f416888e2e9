/* The text of --help, made from the command table. */
#pragma once

#include "cli/command/command.h"

void help_print_noun(FILE *stream, const struct noun *noun);
void help_print_command(const struct noun *noun, const struct command *command);
