/*
 * The simulator's volumes, and requests on them. Each call waits for its answer and has the model
 * judge it: an error, like wrong data, fails the run unless some fault excuses it.
 */
#pragma once

#include "rig.h"

#define CLIENT_PLAIN_VOLUMES 4 /* the rest are snapshots and clones */
#define CLIENT_VOLUMES 10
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
	uint64_t size_bytes, base_bytes, stride_bytes;
	uint32_t sectors, window_sectors;
	uint32_t cursor; /* where a sequential writer goes on */
	uint32_t in_flight;
	enum presence presence;
	struct parity parity;
	bool converting;

	bool frozen;  /* a snapshot */
	bool layered; /* it shares blocks, or once did */
	bool reserved;

	/* Changes that were cut short. */
	bool resizing;
	char new_name[NAME_BYTES];
	struct model *alternative;
};

extern struct subject subjects[CLIENT_VOLUMES];

void clients_begin(void);
void clients_end(void);

/* Draws a volume with about that many modelled blocks, and creates it. */
void client_create(struct subject *subject, uint32_t blocks, bool plain);
void client_remove(struct subject *subject);

/* After a start: checks the list of volumes, and tells the models. */
void clients_restart(void);

/* Shortens a span to end within its window, and to the longest request. */
struct span client_clip(const struct subject *subject, struct span span);

/* These return the request's result, or -ESHUTDOWN if the pool went down. */
int client_read(struct subject *subject, struct span span);
int client_write(struct subject *subject, struct span span, uint32_t flags);
int client_zero(struct subject *subject, struct span span, uint32_t flags);
int client_flush(struct subject *subject);

/* Writes or zeroes that many random blocks at once, which breaks the map into many pages. */
void client_scatter(struct subject *subject, enum request_kind kind, uint32_t count);

/* Judges the holes in a span, which may cross windows, and counts the bytes that are not holes. */
int client_map(struct subject *subject, struct span span, uint64_t *allocated_bytes);

/* Whether the harm done goes beyond the parity of the pool, or of any volume. */
bool client_exposed(void);

/* The same, counting volumes that are gone, whose blocks may linger. */
bool client_ever_exposed(void);

struct parity client_draw_parity(void);

/* Draws a mode, a cleaning policy, and perhaps a cold group, whose name goes in the buffer. */
void client_draw_handling(struct volume_design *design, char cold_group[NAME_BYTES]);

/* Whether a fault accounts for the failure of a call that concerns the whole pool. */
bool client_excuses(int result);

/* For names. */
uint32_t client_next_number(void);
uint64_t client_offset(const struct subject *subject, uint32_t sector);

/* Answers received in this run. */
uint64_t client_answers(void);
