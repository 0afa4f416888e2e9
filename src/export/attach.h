/* The attachments and their life cycle. Every call waits, and the caller lets one run at a time. */
#pragma once

#include "export/route.h"

/* Finds what the last daemon left. `settings` must outlive the attachments. */
void attach_load(const struct export_settings *settings);

/* Stops serving them all, and forgets them. */
void attach_pause_all(void);

/* Takes back the attachment that waits for a volume, if there is one. */
void attach_resume(struct published *published);

int attach_volume(struct published *published, struct export_choice choice, struct error *error);
int attach_announce_size(const char *name, struct error *error);
int attach_end(const char *name, bool force, struct error *error);

/* Returns -EBUSY if the volume is attached. Clears away a dead loop device that nothing uses. */
int attach_check_absent(const struct published *published, struct error *error);
