/* Talking to the person: errors and notes, questions, and progress. All go to standard error. */
#pragma once

#include "cli/command/command.h"

/* One line, after the program's name. */
void terminal_say(const char *format, ...) PRINTF_LIKE(1, 2);

/* Each says why the command fails, and keeps that for --json. The second is for wrong usage. */
enum exit_status terminal_fail(const struct error *error);
enum exit_status terminal_refuse(const char *format, ...) PRINTF_LIKE(1, 2);

/* Hands that over, once. Its code is 0 if there is none. */
struct error terminal_take_failure(void);

/* Sends warnings and errors of the log the same way. */
void terminal_take_log(void);

/* Asks "DEED. Go on?", unless --yes was given. Returns EXIT_DONE for yes. */
enum exit_status terminal_confirm(const struct invocation *invocation, const char *format, ...)
	PRINTF_LIKE(2, 3);

/* Draws over the last such line, on a terminal only. */
void terminal_show_progress(uint64_t done_bytes, uint64_t total_bytes);
void terminal_clear_progress(void);
