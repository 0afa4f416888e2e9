/* The published volumes by name, and who uses each: the rule of one writer is kept here. */
#pragma once

#include "export/buffer.h"
#include "export/export.h"
#include "runtime/strand.h"

/* Half of what the socket takes, so that one volume's clients cannot shut the others' out. */
#define PUBLISHED_MAX_CLIENTS 256

struct published {
	char name[EXPORT_NAME_BYTES];
	struct uuid uuid;
	struct volume *volume;
	struct strand *strand; /* its pool's, on which its requests are served */
	struct buffer_owner buffers;
	uint32_t clients; /* of the NBD socket */
	uint32_t writers; /* those of them that may write */
	bool attached;	  /* so new clients may only read */
	bool hidden;	  /* being withdrawn, so there are no new clients */
	struct list link;
};

/* Holds the volume, which is of the main strand until the caller says otherwise.
 * Returns 0, -EEXIST, -ENAMETOOLONG or -ENOMEM. */
int published_add(const char *name, const struct uuid *uuid, struct volume *volume);
void published_remove(struct published *published);

/* These return NULL if there is none. After NULL comes the first. */
struct published *published_find(const char *name);
struct published *published_next(const struct published *published);
struct published *published_at(uint32_t index);

/* Gives -ENOKEY, with the next step, for a volume that is locked. */
int published_check_unlocked(const struct published *published, struct error *error);

/* Whether a client that joined now could write. */
bool published_writable(const struct published *published);

/* Counts a client in, and returns whether it may write. */
bool published_join(struct published *published);
void published_leave(struct published *published, bool writer);
