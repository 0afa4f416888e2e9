/* The machines that users own, made of modelled drives, and the pool that runs on one. */
#pragma once

#include "model.h"
#include "pool/pool.h"

#define BOX_MOST_DRIVES 24

/* Drives of one model. */
struct shelf {
	enum device_kind kind;
	uint32_t count;
	uint32_t zones, zone_mib;
	struct parity parity;
};

struct box_design {
	const char *name;
	struct shelf shelves[DEVICE_KINDS]; /* the first is the one that is measured */
	struct pool_settings settings;
};

extern const struct box_design box_flash, box_flash_uncached, box_archive, box_archive_uncached,
	box_mixed;

/* What the drives of one kind have done. */
struct tally {
	uint64_t at_ns;
	uint64_t read_bytes, written_bytes, padded_bytes, seeks;
};

struct box {
	struct box_design design;
	struct model_drive drives[BOX_MOST_DRIVES];
	uint32_t drive_count;
	struct pool *pool;
};

extern struct box box;

/* A copy with so many zones of that size on each capacity drive, and caches to match. */
struct box_design box_scaled(struct box_design design, uint32_t zones, uint32_t zone_mib);
/* The same, but one that has been scaled already stays as it is. */
struct box_design box_scaled_once(const struct box_design *design, uint32_t zones,
				  uint32_t zone_mib);
/* NULL if it has no cache. */
struct shelf *box_cache_shelf(struct box_design *design);

/* All of these wait. */
void box_create(const struct box_design *design);
void box_dismantle(void);
void box_stop(void);
void box_kill(void);
void box_start(void);

/* In the group of that kind. NULL asks for the default affinity. The volume is held. */
struct volume *box_add_volume(enum device_kind kind, const char *affinity, uint64_t size_bytes);
struct volume *box_volume(uint32_t number);
void box_run_job(enum pool_job job);
/* Unplugs a drive of that kind, and has a new one take its place. Returns that one at once. */
struct model_drive *box_replace_drive(enum device_kind kind);

/* Good until the next call. */
const struct pool_status *box_status(void);
struct tally box_tally(enum device_kind kind);
struct tally box_tally_since(enum device_kind kind, const struct tally *start);
