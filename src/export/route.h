/* An attachment, and the table of functions by which each route makes and ends one. */
#pragma once

#include "export/published.h"

#define UUID_TEXT_BYTES 37

struct attachment {
	/* What its record holds. */
	char name[EXPORT_NAME_BYTES];
	struct uuid uuid;
	enum export_route route;
	uint32_t index; /* the kernel's number for the device */
	bool no_scan;

	bool links_partitions;
	const struct export_settings *settings;
	struct published *published; /* NULL while it waits to be taken back */
	void *state;		     /* the route's own; NULL unless it is being served */
	struct list link;
};

/* Those that take an error wait, and so does `pause`. */
struct route {
	const char *name;
	const char *device_prefix; /* the device's path without its index; NULL if there is none */

	/* Returns -ENOTSUP if this machine lacks what the route needs. */
	int (*attach)(struct attachment *attachment, struct error *error);

	/* Optional. Whether the device is still the one that was recorded. Waits. */
	bool (*exists)(struct attachment *attachment);

	/* Serves what the last daemon left. NULL if the route does not outlive a restart. */
	int (*resume)(struct attachment *attachment, struct error *error);

	/* Stops serving, leaving for the next daemon all that can be left. */
	void (*pause)(struct attachment *attachment);

	/* Optional. Returns -EBUSY if it is in use in a way that no block device shows. */
	int (*check_unused)(struct attachment *attachment, struct error *error);

	/* Optional. Tells the consumer that the volume's size has changed. Waits. */
	int (*announce_size)(struct attachment *attachment);

	/* Removes the device, served or not, in use or not. */
	int (*detach)(struct attachment *attachment, struct error *error);
};

extern const struct route route_ublk, route_nbd, route_loop, route_vhost_user;

/* NULL for EXPORT_ROUTE_AUTO. */
const struct route *route_get(enum export_route route);

struct device_path {
	char text[32];
};

struct uuid_text {
	char text[UUID_TEXT_BYTES];
};

/* Empty if the route has no device. */
struct device_path route_device(const struct attachment *attachment);
struct uuid_text route_uuid(const struct attachment *attachment);

/* What the user opens. Returns 0 or -ENAMETOOLONG. */
int route_user_path(const struct attachment *attachment, char path[PATH_MAX]);
