/*
 * The logbook: what a pool remembers of its troubles and of the commands that it was given. Its
 * head ends the manifest, and names the pages that hold the rest.
 */
#pragma once

#include "format/block.h"
#include "format/location.h"

#define LOSS_BYTES 37
#define LOSS_PAGE_RECORDS ((uint32_t)(BLOCK_PAYLOAD_BYTES / LOSS_BYTES))
#define LOGBOOK_MOST_LOSS_PAGES 150
#define LOGBOOK_MOST_HISTORY_PAGES 16 /* of events, and as many of commands */
#define LOGBOOK_MOST_PAGES (LOGBOOK_MOST_LOSS_PAGES + 2 * LOGBOOK_MOST_HISTORY_PAGES)

#define LOGBOOK_MOST_HEAD_BYTES 4096

#define HISTORY_NAME_BYTES 64
#define HISTORY_TEXT_BYTES 1024

enum loss_kind {
	LOSS_NONE,
	LOSS_DAMAGED,	/* the blocks at this location cannot be read */
	LOSS_GIVEN_UP,	/* a salvage has mapped these addresses as lost */
	LOSS_UNMAPPED,	/* the map's page for these addresses cannot be read */
	LOSS_SUSPECTED, /* some of these addresses could not be read; which, is yet to be found */
	LOSS_UNINDEXED, /* this segment's entries or checksums cannot be read; it has no layer */
	LOSS_OF_WRITES, /* the layer may lack writes, and then shows older data with no error */
	LOSS_KINDS,
};

struct loss {
	enum loss_kind kind;
	uint32_t branch; /* with the sequence, this names a layer as an entry does */
	uint64_t sequence;
	uint64_t address, blocks;
	location_t location;
	union {
		uint64_t serial;	/* of the location's segment */
		uint64_t current_until; /* wall-clock seconds: no earlier write is in doubt */
	};
};

struct history_entry {
	uint64_t number; /* from 1, counting events and commands together */
	uint64_t wall_seconds;
	char name[HISTORY_NAME_BYTES]; /* the kind of an event, or the user of a command */
	char text[HISTORY_TEXT_BYTES];
};

enum scrub_activity {
	SCRUB_IDLE,
	SCRUB_RUNNING,
	SCRUB_PAUSED,
};

struct scrub_figures {
	uint64_t started_at, finished_at; /* wall-clock seconds, or 0 */
	uint64_t done_blocks, total_blocks;
	uint64_t repaired_blocks, lost_blocks;
};

/* A scrub goes by id through the segments that are older than it. */
struct scrub_pass {
	struct scrub_figures figures;
	uint32_t next_id;
	uint64_t before_serial; /* 0 until it has begun */
	uint32_t unlisted;	/* the logbook's count when it began */
};

struct scrub_record {
	enum scrub_activity activity;
	struct scrub_pass pass;
	struct scrub_figures last; /* of the last that finished */
};

enum logbook_part {
	LOGBOOK_EVENTS,
	LOGBOOK_COMMANDS,
	LOGBOOK_LOSSES,
	LOGBOOK_PARTS,
};

struct logbook_head {
	uint32_t unlisted; /* counts the losses that no page has */
	struct scrub_record scrub;
	uint32_t device_count;
	struct device_errors {
		struct uuid device;
		uint64_t reads, writes, checksums;
	} devices[MAX_MEMBERS];
	uint32_t page_count;
	struct logbook_link {
		enum logbook_part part;
		location_t location;
	} pages[LOGBOOK_MOST_PAGES];
};

size_t logbook_head_bytes(uint32_t devices, uint32_t pages);
void logbook_head_code(struct codec *codec, struct logbook_head *head);

/* A record of no kind, and an entry with no number, end their pages. Reading past that fails. */
void loss_code(struct codec *codec, struct loss *loss);
void history_entry_code(struct codec *codec, struct history_entry *entry);
