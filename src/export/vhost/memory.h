/* Memory that the front end shares, and the only ways from its addresses and the guest's to ours.
 */
#pragma once

#include <sys/uio.h>

#include "export/vhost/message.h"
#include "runtime/mapping.h"

/* Starts zeroed. If its file fails under it, it turns into private zeroes and is marked as lost. */
struct vhost_mapping {
	uint8_t *start;
	struct mapping pages; /* the whole ones around it */
};

/* Starts zeroed. */
struct vhost_memory {
	uint32_t count;
	struct vhost_region regions[VHOST_MAX_REGIONS];
	struct vhost_mapping mappings[VHOST_MAX_REGIONS];
};

/* Refuses a range that the file does not cover. */
int vhost_mapping_open(struct vhost_mapping *mapping, int fd, uint64_t offset, uint64_t bytes);
void vhost_mapping_close(struct vhost_mapping *mapping);

int vhost_memory_add(struct vhost_memory *memory, const struct vhost_region *region, int fd);
void vhost_memory_clear(struct vhost_memory *memory);

/* Whether anything read from it so far may be zeroes in place of the guest's bytes. */
bool vhost_memory_lost(const struct vhost_memory *memory);

/* As much of a range of guest addresses as lies in one region; empty if it starts in none. */
struct iovec vhost_memory_guest(const struct vhost_memory *memory, uint64_t address,
				uint64_t bytes);

/* A whole, aligned range of the front end's addresses, or NULL. */
void *vhost_memory_front(const struct vhost_memory *memory, uint64_t address, uint64_t bytes,
			 size_t alignment);
