/* P8: that the pool remembers its losses, errors, scrubs and history, and makes none up. */
#pragma once

#include "script.h"

void logbook_begin(void);

void logbook_note_commands(struct step *step);
void logbook_steer_scrub(struct step *step);
void logbook_clear(void);

/* Just after a start: the history and the error counts have what was saved, and a scrub goes on. */
void logbook_audit_start(void);

/* No loss, doubt or error is reported that no fault accounts for. */
void logbook_audit_clean(void);

/*
 * Reads every block, and compares those that fail with the pool's list. With `scrub`, a scrub must
 * have listed them before any is read. With `restarted`, the list must have kept what it had at the
 * last audit, and have nothing that is sound.
 */
void logbook_audit_losses(struct step *step);
