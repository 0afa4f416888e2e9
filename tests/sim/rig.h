/* The simulated machine: its drives, the pool on them, and its power switch. */
#pragma once

#include "drive.h"
#include "model.h"
#include "pool/pool.h"

#define RIG_MAX_DRIVES 32

enum crash {
	CRASH_POWER, /* drives' caches are settled */
	CRASH_DAEMON,
};

struct rig {
	struct drive drives[RIG_MAX_DRIVES];
	bool absent[RIG_MAX_DRIVES];
	struct uuid uuids[RIG_MAX_DRIVES]; /* of those that have been seen as members */
	bool outsider[RIG_MAX_DRIVES];	   /* not a member at the last start or stop */
	uint32_t drive_count;
	uint32_t narrowest_group; /* the fewest drives of any capacity kind */
	struct pool_design design;
	struct pool_settings settings;
	bool draws_zone_append; /* anew for each start */
	bool starts_local;	/* on local files; the drives that come later are shared */
	uint64_t size_blocks;

	struct pool *pool;
	uint32_t starts;
	bool stopping; /* no call may be made, and those in progress may fail */
	bool crashed;  /* since the drives were last opened: answers reach nobody */
	bool ever_crashed, salvaged, forced;
	bool reshaped;	  /* drives or parities were changed */
	bool untouchable; /* any change to a drive fails the run */
	bool salvaging;
	bool quiet; /* the pool is being examined, so no user may start work */
	bool over;  /* the pool is beyond starting, or unfit for another step */
	/* If any, the next power cut drops all that these have not flushed, and nothing else. */
	uint32_t losing_drives;
	bool tears_ends;   /* the next power cut, as media_tear_ends() does */
	enum keeping owed; /* by the next start */
};

extern struct rig rig;

void rig_dismantle(void);

/* A blank drive like the largest of its kind, or NULL if the rig is full. */
struct drive *rig_add_drive(enum device_kind kind);

/* Handles on the drives that are present, in any order, if any is a member. Returns how many. */
uint32_t rig_open_drives(struct device **devices, bool writable);
void rig_close_drives(struct device **devices, uint32_t count);

/* pool_create() and pool_open(). After a crash meanwhile, they leave the pool stopped. Wait. */
int rig_create(struct error *error);
int rig_start(struct error *error);

/* Stops the pool, crashed or not, and checks that it has left nothing behind. Waits. */
int rig_stop(struct error *error);
void rig_check_leaks(void);

/* Destroys the pool, checks that its drives are blank, and ends the run. Waits. */
void rig_destroy(void);

/* Waits that long, or until the pool is being stopped. */
void rig_pause(uint64_t delay_ns);

void rig_crash(enum crash crash);

/* Good until the next call. */
const struct pool_status *rig_status(void);

/* Whether a call may be made now. */
static inline bool rig_is_up(void)
{
	return rig.pool && !rig.stopping && !rig.crashed;
}
