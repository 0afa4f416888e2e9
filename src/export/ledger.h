/*
 * What an attachment leaves in the filesystem: its links, and its record in RUN/attached, which is
 * named after the volume's UUID. Every call waits.
 */
#pragma once

#include "export/route.h"

/* Both replace what is there in one step. */
int ledger_write(struct attachment *attachment, struct error *error);
int ledger_link(struct attachment *attachment, struct error *error);

/* Does its best to give each partition that the kernel knows a link, and no other. */
void ledger_link_partitions(struct attachment *attachment);

/* Removes the record and the links. */
void ledger_erase(struct attachment *attachment);

/* Appends a new waiting attachment to `attachments` for each record. */
void ledger_read_all(const struct export_settings *settings, struct list *attachments);
