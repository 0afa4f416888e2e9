/*
 * What ties an attachment into the system: its line in shale.conf, which brings it back at every
 * start, and its name for udev, which lets systemd see /dev/shale/POOL/VOL. Every call needs the
 * daemon's turn, and waits.
 */
#pragma once

#include "daemon/config/config.h"
#include "daemon/core/call.h"
#include "daemon/pools/registry.h"

int attachments_attach(const char *name, struct export_choice choice,
		       struct export_attachment *attachment, struct error *error);
int attachments_detach(const char *name, bool force, struct error *error);

/* Attaches a running pool's configured volumes, but not those that `before`, if given, had too. */
void attachments_restore(const struct known_pool *known, const struct config *before,
			 struct call *call);

/* For a volume that has been unlocked: resumes its attachment if one waits, or makes the configured
 * one. */
void attachments_restore_one(const char *name, struct call *call);

int attachments_persist(const char *name, struct export_choice choice, struct error *error);

/* Takes POOL/VOL, or a bare POOL for all its volumes. */
int attachments_unpersist(const char *name, struct error *error);
