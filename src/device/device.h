/*
 * One zoned interface to every kind of device. Back ends fill in a table of functions; the calls
 * here check arguments and count bytes. Conventional devices have software zones, which have no
 * write pointer and may show old contents after a reset.
 *
 * The caller keeps one write in flight per zone, writes zones front to back, and stays within
 * `max_active`. Nothing is durable before a flush that was submitted after it completed, but for a
 * write with FUA. A zone may take appends instead, any number at once, but never both kinds between
 * two resets.
 */
#pragma once

#include <sys/uio.h>

#include "util/list.h"

#include "runtime/wait.h"

#define DEVICE_MAX_VECTORS 1024
#define DEVICE_MAX_WRITE_UNIT_BLOCKS 64
#define DEVICE_MAX_APPEND_BLOCKS 16

/* Fastest first. The values are stored in labels. */
enum device_kind {
	DEVICE_CACHE,
	DEVICE_QLC,
	DEVICE_ZNS,
	DEVICE_SMR,
	DEVICE_KINDS,
};

struct device_geometry {
	enum device_kind kind;
	bool software_zones;
	uint64_t size_blocks;
	uint32_t zone_count;	       /* whole zones; a short last one is left out */
	uint32_t zone_size_blocks;     /* a power of two, if the zones are software */
	uint32_t zone_capacity_blocks; /* the least of any zone */
	uint32_t max_active;	       /* the lesser of the open and active limits; 0 for none */
	uint32_t write_unit_blocks;    /* a power of two; writes should be aligned multiples */
	uint32_t sector_bytes;
	bool appends; /* it takes Zone Append; withdrawn if one is refused */
	bool fua;     /* it can make one write durable, and that involves no flush */
};

enum zone_condition {
	ZONE_CONVENTIONAL, /* a software zone, or a conventional zone of a zoned drive */
	ZONE_EMPTY,
	ZONE_ACTIVE, /* open or closed */
	ZONE_FULL,
	ZONE_READ_ONLY,
	ZONE_OFFLINE,
};

struct zone_report {
	enum zone_condition condition;
	uint32_t written_blocks; /* of an active zone */
};

enum device_operation {
	DEVICE_READ,
	DEVICE_WRITE,
	DEVICE_FLUSH,
	DEVICE_RESET,  /* one zone; a conventional one is discarded where that helps the drive */
	DEVICE_FINISH, /* one zone; succeeds on a full or conventional one */
	DEVICE_REPORT,
	DEVICE_RESET_ALL, /* every zone that has a write pointer; with no other I/O in flight */
};

/* Advice for a back end that must copy the bytes itself, on which thread should. */
enum device_haste {
	HASTE_USUAL,
	HASTE_BACKGROUND, /* the caller has other work meanwhile */
	HASTE_AT_HAND,	  /* the caller waits, and then goes through the bytes on this thread */
};

struct device_io {
	enum device_operation operation;
	uint32_t zone;
	uint32_t offset_blocks;	     /* within the zone; a transfer never leaves it */
	uint32_t count;		     /* blocks to transfer, or zones to report */
	const struct iovec *vectors; /* whole aligned blocks, adding up to `count` */
	uint32_t vector_count;
	int result; /* 0, or a negative errno; -ENODEV means that the device is gone for good */
	struct zone_report *reports;

	bool append; /* a write that the drive places, and that then has its `offset_blocks` set */
	bool fua; /* a write that is durable once it completes, as all before it in its zone are */
	bool checked; /* see `check` */
	enum device_haste haste;

	/*
	 * Optional, for a read. A back end that reads on another thread may call it there, while
	 * the bytes are in that processor's cache. If it held for the final bytes, `checked` is
	 * set.
	 */
	bool (*check)(const struct device_io *io);

	/* Runs once, perhaps before device_submit() returns, and must not wait. */
	void (*done)(struct device_io *io);
	void *context;

	struct device *device;
	uint64_t submitted_ns;
	uint64_t backend[8]; /* the back end's own, so that it allocates nothing */
};

struct device_counters {
	uint64_t bytes_read;
	uint64_t bytes_written;
	struct traffic reads, writes;
	uint64_t unaligned_writes; /* those that missed the write unit */
	uint64_t appends;	   /* writes by Zone Append */
	uint64_t
		stalls; /* operations that took seconds; shingled drives do, so it proves nothing */
};

/* What someone has done to an image file while it was open. The later, the worse. */
enum device_defect {
	DEVICE_SOUND,
	DEVICE_MOVED,	  /* its path no longer leads to it; this alone can be undone */
	DEVICE_DELETED,	  /* it can be read until it is closed */
	DEVICE_SHORTENED, /* what is left of it can be read */
	DEVICE_EMPTIED,
};

struct device_backend {
	void (*submit)(struct device *device, struct device_io *io);
	void (*close)(struct device *device);
	void (*remeasure)(struct device *device); /* optional */
};

/* Stands before a back end, and passes each I/O on to it or completes it, perhaps later. */
struct device_filter {
	void (*submit)(struct device_filter *filter, struct device_io *io);
};

/* Back ends embed this. */
struct device {
	const struct device_backend *backend;
	const char *path;
	struct device_geometry geometry;
	struct device_counters counters;
	struct countdown in_flight;
	struct device_filter *filter; /* or NULL */
	bool local; /* an image in a filesystem of this host alone, whose lock keeps all others out
		     */
	bool vanished; /* it has given -ENODEV */
	enum device_defect defect;
	enum device_defect noticed_defect; /* the one that its pool has acted on */
};

void device_submit(struct device *device, struct device_io *io);

/* How a back end ends an I/O. */
void device_complete(struct device_io *io, int result);

/* Submits `io` as one of the things that `countdown` waits for. */
void device_start(struct device *device, struct device_io *io, struct countdown *countdown);

/* Submits `io`, waits, and returns its result. */
int device_run(struct device *device, struct device_io *io);

/* device_run() for one buffer, and for an operation with no data. */
int device_transfer(struct device *device, enum device_operation operation, uint32_t zone,
		    uint32_t offset_blocks, uint32_t blocks, void *buffer);
int device_command(struct device *device, enum device_operation operation, uint32_t zone);

/* Waits until it has no I/O in flight. One task at a time may. */
void device_await_idle(struct device *device);

/* Divides a conventional device anew. The size is a power of two. */
void device_set_software_zones(struct device *device, uint32_t zone_size_blocks);

/* Notices that a conventional device has grown. It never gives up zones. Waits. */
void device_remeasure(struct device *device);

/*
 * The unit in which a device of this kind is written. A cache is written a block at a time: common
 * drives prefer 128 KiB or more, take 4 KiB well, and would have every commit padded.
 */
static inline uint32_t device_write_unit_blocks(enum device_kind kind, uint32_t preferred_blocks)
{
	return kind == DEVICE_CACHE ? 1 : preferred_blocks;
}

/* Frees the device, on which no I/O may be in flight. Takes NULL. Waits. */
void device_close(struct device *device);

const char *device_kind_name(enum device_kind kind);
const char *device_defect_name(enum device_defect defect);
