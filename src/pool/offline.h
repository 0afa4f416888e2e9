/* Tools for a stopped pool. They run the same engine, wait, and leave the devices open. */
#pragma once

#include "pool/pool.h"

struct check_report {
	/* Called with a sentence for each finding. May be NULL. */
	void (*finding)(void *context, bool repairable, const char *text);
	void *context;

	uint64_t errors;     /* lost data or inconsistent structures */
	uint64_t repairable; /* damage and absences that redundancy covers */
	uint64_t volumes, segments, map_pages, data_blocks; /* how much was verified */
};

/*
 * Verifies labels, roots, the checkpoint, maps, accounts, checksums and parity, as they would stand
 * after recovery. Writes nothing. Returns 0 if the check could be run, whatever it found.
 */
int pool_check(struct device *const *devices, uint32_t count, struct check_report *report,
	       struct error *error);

/* Receives a tree. Names are NULL inside an array, and for the outermost object. */
struct dump_sink {
	void (*begin)(struct dump_sink *sink, const char *name, bool array);
	void (*end)(struct dump_sink *sink);
	void (*number)(struct dump_sink *sink, const char *name, uint64_t value);
	void (*text)(struct dump_sink *sink, const char *name, const char *value);
};

/* Describes as much as can be read; `verbose` adds every entry and extent. Writes nothing. */
int pool_dump(struct device *const *devices, uint32_t count, bool verbose, struct dump_sink *sink,
	      struct error *error);

struct salvage_volume {
	const char *name;
	uint64_t size_bytes;
	uint64_t recovered_bytes; /* 0 in a preview */
	uint64_t lost_bytes;	  /* known to be lost; they read as errors */
	bool complete;		  /* nothing suggests that any write is missing */
	uint64_t current_until;	  /* wall-clock seconds: writes flushed before this are all there */
};

struct salvage_report {
	/*
	 * All may be NULL. `note` gets sentences on what will be done and what could not be read.
	 */
	void (*note)(void *context, const char *text);
	void (*volume)(void *context, const struct salvage_volume *volume);
	void (*lost)(void *context, const char *volume, uint64_t offset_bytes, uint64_t bytes);
	void *context;
};

/*
 * Rebuilds the volumes from footers and summaries alone, and gives up the devices that are absent.
 * With `settings->read_only` it only looks, and reports what it would do.
 */
int pool_salvage(struct device *const *devices, uint32_t count,
		 const struct pool_settings *settings, const struct salvage_report *report,
		 struct error *error);
