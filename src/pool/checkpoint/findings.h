/* Reading what a device's label zones hold: whose it is, its newest root, and who wrote there. */
#pragma once

#include "format/label.h"
#include "format/root.h"
#include "util/error.h"

/* Start-up reads both logs of roots whole, so they are kept short. */
#define LOG_BLOCKS 256

/* What tells one label from the others that its zone has had. Zeroed where none is intact. */
struct label_stamp {
	struct owner owner;
	uint64_t generation;
	bool intact;
};

/* What one device holds. */
struct findings {
	struct device *device;
	struct uuid pool;
	struct label label;
	uint32_t labels;			   /* how many of the two are intact */
	struct feature_list features[LABEL_ZONES]; /* of each that is */
	struct label_stamp stamps[LABEL_ZONES];
	uint64_t beats[LABEL_ZONES]; /* the number of the last one after each label */
	bool has_root;
	uint32_t root_zone;
	struct root root; /* its newest */
};

/* Also gives the device the geometry that its label states. -ENODATA if it has none. Waits. */
int findings_read(struct device *device, struct findings *findings, struct error *error);

/*
 * One label. Gives -ENODATA if the zone starts with none, -EPROTONOSUPPORT for another version of
 * the format, or the device's error. Waits.
 */
int findings_read_label(struct device *device, uint32_t zone, struct uuid *pool,
			struct label *label);

/* The same in a single read, for a zone that should have one. Any bad block gives -ENODATA. */
int findings_peek_label(struct device *device, uint32_t zone, struct uuid *pool,
			struct label *label);

/* How much of a zone may hold something. Waits. */
uint32_t findings_written_blocks(struct device *device, uint32_t zone);

static inline struct label_stamp label_stamp(const struct label *label)
{
	return (struct label_stamp){ label->owner, label->generation, true };
}

static inline bool label_stamp_equal(const struct label_stamp *a, const struct label_stamp *b)
{
	return a->intact == b->intact && a->owner.run == b->owner.run &&
	       a->generation == b->generation;
}

/* Who last claimed the pool that these devices are of. Zeroed if no label says. */
struct owner findings_owner(const struct findings *findings, uint32_t count);
