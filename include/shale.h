/*
 * libshale: control of Shale's daemon from a program. See libshale(3).
 *
 * Calls block. They return 0 or a negative errno, and shale_error() then gives the cause and the
 * next step. A handle serves one thread at a time, and stays good across restarts of the daemon.
 * A volume's name is POOL/VOL. The caller frees returned strings with free().
 */
#ifndef SHALE_H
#define SHALE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct shale;

/* A NULL `root` stands for SHALE_ROOT. Contacts nothing, and fails only for lack of memory. */
struct shale *shale_open(const char *root);
void shale_close(struct shale *shale);

/* Why the last call failed. Good until the next call. */
const char *shale_error(const struct shale *shale);

/* Receives what the daemon sends ahead of an answer. `kind` is "note", "progress" or "event". */
typedef void shale_listener_fn(void *context, const char *kind, const char *json);
void shale_set_listener(struct shale *shale, shale_listener_fn *listener, void *context);

/* Waits until the daemon answers and has started its pools; -ETIMEDOUT if it takes too long. */
int shale_wait(struct shale *shale, uint64_t timeout_ms);

/*
 * Any command of the control protocol, such as "pool.status" with {"pool": "tank"}. Arguments and
 * result are JSON text; either may be NULL.
 */
int shale_call(struct shale *shale, const char *command, const char *arguments, char **result);

/* The same for "volume.send", which writes its stream to `fd`, and "volume.receive", which reads
 * it. */
int shale_call_with_stream(struct shale *shale, const char *command, const char *arguments, int fd,
			   char **result);

int shale_volume_create(struct shale *shale, const char *volume, uint64_t size_bytes);
int shale_volume_remove(struct shale *shale, const char *volume);
int shale_volume_uri(struct shale *shale, const char *volume, char **uri);

/* `snapshot` is POOL/VOL@SNAP. The calls to remove, attach and detach take such a name too. */
int shale_volume_snapshot(struct shale *shale, const char *snapshot);

/* `via` is "auto", "ublk", "nbd", "loop", "vhost-user" or NULL. `path` is what to open. */
int shale_volume_attach(struct shale *shale, const char *volume, const char *via, char **path);
int shale_volume_detach(struct shale *shale, const char *volume);

enum shale_lifetime {
	SHALE_LIFETIME_SHORT,
	SHALE_LIFETIME_MEDIUM,
	SHALE_LIFETIME_LONG
};

struct shale_range {
	uint64_t offset_bytes, length_bytes;
};

/*
 * Both declare blocks to be one object, which will be written and discarded as a whole, so that
 * it can be laid apart from other data. Call them before writing it. The first takes up to 1024
 * ranges. The second takes a file on a mounted volume, after fallocate() has given it its blocks.
 */
int shale_volume_hint(struct shale *shale, const char *volume, const struct shale_range *ranges,
		      size_t count, enum shale_lifetime lifetime);
int shale_file_hint(struct shale *shale, int fd, enum shale_lifetime lifetime);

#ifdef __cplusplus
}
#endif

#endif
