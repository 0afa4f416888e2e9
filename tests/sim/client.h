/*
 * The simulator's volumes, and requests on them. Each call waits for its answer and has the model
 * judge it: an error, like wrong data, fails the run unless some fault excuses it.
 */
#pragma once

#include "rig.h"

/* The subjects: a few plain volumes, then snapshots and clones, then a crowd of plain ones, then
 * those of replica.c. */
#define CLIENT_PLAIN_VOLUMES 4
#define CLIENT_FIRST_OF_CROWD 10
#define CLIENT_FIRST_OF_REPLICA 70
#define CLIENT_VOLUMES 75
#define CLIENT_MOST_BLOCKS 512 /* of one read or write */

enum presence {
	VOLUME_ABSENT,
	VOLUME_IN_DOUBT, /* being created or removed, or that failed: the next start decides */
	VOLUME_PRESENT,
};

/* The modelled sectors lie in equal windows, which a sparse volume spreads far apart. */
struct subject {
	char name[NAME_BYTES];
	struct model *model;
	struct model *alternative; /* after a rollback that was cut short */
	uint64_t size_bytes, base_bytes, stride_bytes;
	uint32_t sectors, window_sectors;
	uint32_t cursor; /* where a sequential writer goes on */
	uint32_t in_flight;
	uint32_t set, set_size; /* a number for the snapshots that were to be taken together */
	enum presence presence;
	struct parity parity;
	bool converting;

	bool frozen;  /* a snapshot */
	bool layered; /* it shares blocks, or once did */
	bool reserved, encrypted;
	bool received; /* so it may hold the same as another, and share nothing */

	/* Changes that were cut short. */
	bool resizing;
	char new_name[NAME_BYTES];

	uint8_t holds, doubtful_holds; /* a bit for each tag */
	bool was_in_doubt;	       /* any of them, at a start */
};

extern struct subject subjects[CLIENT_VOLUMES];

static inline bool client_is_offspring(const struct subject *subject)
{
	return subject >= &subjects[CLIENT_PLAIN_VOLUMES] &&
	       subject < &subjects[CLIENT_FIRST_OF_CROWD];
}

void clients_begin(void);
void clients_end(void);

/* Names a subject that is absent, and gives it about that many modelled blocks. */
void client_lay_out(struct subject *subject, uint32_t blocks, uint32_t window_blocks,
		    uint64_t gap_blocks);
/* Then creates it, with its own name and size. */
void client_create(struct subject *subject, const struct volume_design *wanted,
		   bool may_be_refused);
/* Whether it is for a feature that faults have kept from being turned on. */
bool client_lacks_feature(int result, const struct error *error);
void client_remove(struct subject *subject);

/* After a start: checks the list of volumes, and tells the models. */
void clients_restart(void);

/* Shortens a span to end within its window, and to the longest request. */
struct sector_span client_clip(const struct subject *subject, struct sector_span span);

/* These return the request's result, or -ESHUTDOWN if the pool went down. */
int client_read(struct subject *subject, struct sector_span span);
int client_write(struct subject *subject, struct sector_span span, uint32_t flags);
int client_zero(struct subject *subject, struct sector_span span, uint32_t flags);
int client_flush(struct subject *subject);

/* Writes or zeroes that many random blocks at once, which breaks the map into many pages. */
void client_scatter(struct subject *subject, enum request_kind kind, uint32_t count,
		    uint64_t pattern);

/* Judges the holes in a span, which may cross windows, and counts the bytes that are not holes. */
int client_map(struct subject *subject, struct sector_span span, uint64_t *allocated_bytes);

/* Whether the harm done goes beyond the parity of the pool, or of any volume. */
bool client_exposed(void);

/* The same, counting volumes that are gone, whose blocks may linger. */
bool client_ever_exposed(void);

/* Of a volume that is about to be made or converted. */
void client_note_parity(struct parity parity);
/* A volume that is no subject may or may not have been made, or removed. */
void client_note_doubt(void);
/* Whether a fault accounts for the failure of a call that concerns the whole pool. */
bool client_excuses(int result);

/* For names. */
uint32_t client_next_number(void);
uint64_t client_offset(const struct subject *subject, uint32_t sector);

/* Answers received in this run. */
uint64_t client_answers(void);
