/*
 * Differences, and sending and receiving them. The rules of pool.h hold. Volumes and snapshots go
 * by their names within the pool. While blocks move, no call holds up any other.
 */
#pragma once

#include "format/resume_token.h"
#include "pool/pool.h"

struct pool_difference {
	uint64_t offset_bytes, bytes;
	bool zero;
};

/* `count` is the room on the way in, and how many were found on the way out. */
struct pool_differences {
	uint64_t offset_bytes; /* where to start */
	struct pool_difference *ranges;
	uint32_t count;
};

/* Lists them in order, each as long as it can be. A NULL `older` stands for an empty volume. */
int pool_diff(struct pool *pool, const char *older, const char *newer,
	      struct pool_differences *list, struct error *error);

struct send_design {
	const char *snapshot;
	const char *base;  /* or NULL; with a token, that tells */
	const char *token; /* or NULL */
	bool raw;	   /* an encrypted snapshot stays so, and needs no key */
};

int pool_send(struct pool *pool, const struct send_design *design, struct conduit *conduit,
	      struct error *error);

/* The snapshots of a volume that were taken after one of them, or all if there is none so named. */
struct pool_backlog {
	uint32_t snapshots;
	uint64_t created; /* of the oldest */
};

struct pool_backlog pool_get_backlog(const struct pool *pool, const char *volume, const char *sent);

/* One stream on its way in. The caller sets the name, and reads the stream's header. */
struct receive {
	const char *name; /* of the volume */
	struct send_stream stream;
	struct uuid stage;
	uint64_t old_size_bytes;
	bool spoilt; /* what has come is of no use, or is in the way: abort it */
};

/*
 * A receive is these three calls. The first checks the stream against the volume, and makes the
 * volume if need be; unless the stream resumes an unfinished receive, it replaces that. The second
 * takes the rest of the stream, and after an error what it has taken is durable. The third needs
 * the volume unused, and makes the snapshot and the volume's new contents appear together.
 */
int pool_begin_receive(struct pool *pool, struct receive *receive, struct error *error);
int pool_continue_receive(struct pool *pool, struct receive *receive, struct error *error);
int pool_finish_receive(struct pool *pool, struct receive *receive, struct error *error);

/* Discards an unfinished receive, and with it a volume that it was to make. */
int pool_abort_receive(struct pool *pool, const char *name, struct error *error);

/* These answer at once. The first returns false if the volume has no unfinished receive. */
bool pool_get_resume_token(const struct volume *volume, char text[RESUME_TOKEN_TEXT_BYTES]);
/* Whether pool_continue_receive() is at work on it. */
bool pool_is_receiving(const struct volume *volume);
/* Whether it holds only part of a stream, and must not be served. */
bool pool_volume_is_unfinished(const struct volume *volume);
/* Whether it is the pool's own, and not for users to see. */
bool pool_volume_is_hidden(const struct volume *volume);
