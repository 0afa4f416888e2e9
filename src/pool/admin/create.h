/* What creating a pool shares with adding to one. */
#pragma once

#include "pool/internal.h"

/* Refuses a device that is too small or too limited to be a member. */
int create_check_device(const struct device *device, struct error *error);

/* Any two members may share a segment, whose rows are those of the larger write unit. */
int create_check_pair(const struct device *device, const struct device *other, struct error *error);
int create_check_parity(struct parity parity, struct error *error);
int create_check_spare(uint32_t percent, struct error *error);
int create_check_cache_copies(uint32_t copies, uint32_t caches, struct error *error);

struct uuid create_uuid(void);

/* Resets the zones that were left active, and writes the labels. Waits. */
int create_format_member(struct pool *pool, struct member *member, struct error *error);
