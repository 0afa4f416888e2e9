/*
 * The frames of a read. The blocks that they touch are read into a buffer of their own, each once
 * however many frames share it, and are then opened and expanded together.
 */
#pragma once

#include "segment/read/reader.h"
#include "volume/volume.h"

struct expansion;

/* For a read of so many blocks. Waits. */
struct expansion *expansion_new(uint64_t blocks);
/* Takes NULL. */
void expansion_free(struct expansion *expansion);
bool expansion_is_full(const struct expansion *expansion);

/*
 * Notes an extent of a frame, which belongs in `buffer`. Returns what the caller must now read for
 * it, which may be no blocks.
 */
struct read expansion_add(struct expansion *expansion, const struct segment *segment,
			  uint64_t address, struct extent extent, uint8_t *buffer);

/*
 * Once all that has been read: fills the buffers. `volume` may be NULL unless a frame is sealed.
 * Returns 0, -EIO, -ENOKEY or -ENOMEM. Waits.
 */
int expansion_run(struct expansion *expansion, const struct volume *volume);
/* In place of that: gives each buffer the whole frame, as it is stored. */
void expansion_copy_frames(const struct expansion *expansion);
void expansion_clear(struct expansion *expansion);
