/*
 * Operators change the pool's settings and its name, and tag, limit and weigh volumes. What was
 * answered must outlast every restart and salvage, and what was cut short must have been made whole
 * or not at all.
 */
#pragma once

#include "client.h"

#include "script.h"

void settings_begin(void);

/* Steps. They wait. */
void settings_change(struct step *step);
void settings_rename_pool(void);
void settings_tag(struct subject *subject, struct step *step);
void settings_limit(struct subject *subject, struct step *step);

/* From the ledger. */
void settings_label_written(const char *name);

/* After a start. */
void settings_audit(void);
