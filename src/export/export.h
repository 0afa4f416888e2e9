/*
 * Every way to a volume from outside the daemon: the NBD socket, which serves all published
 * volumes, and attachments, which give one volume to the kernel or to a virtual machine.
 *
 * A writable volume has one writer at a time: its attachment, or any number of connections to the
 * NBD socket, which serves an attached volume read-only. Each attachment leaves a record in the run
 * folder. It outlives the daemon, so that the next one takes the attachment back, and it goes with
 * the next boot, as the device does.
 *
 * Every call is made on the main strand. Calls that take a `struct error` wait, and so need a
 * task; they may overlap each other. A volume's name here is POOL/VOL.
 */
#pragma once

#include <limits.h>

#include "runtime/strand.h"
#include "util/error.h"
#include "volume/request.h"

#define EXPORT_NAME_BYTES 256
#define EXPORT_DEFAULT_BUFFER_BYTES (128 * MIB)

enum export_route {
	EXPORT_ROUTE_AUTO, /* ublk, else the kernel's NBD client, else a loop device */
	EXPORT_ROUTE_UBLK,
	EXPORT_ROUTE_NBD,
	EXPORT_ROUTE_LOOP,
	EXPORT_ROUTE_VHOST_USER,
	EXPORT_ROUTES,
};

const char *export_route_name(enum export_route route);
int export_route_parse(const char *name, enum export_route *route, struct error *error);

/* Both folders are absolute paths. What is missing of them is made when it is needed. */
struct export_settings {
	const char *run_folder; /* /run/shale: nbd.sock, and the folders attached/, fuse/, vhost/ */
	const char *dev_folder; /* /dev/shale: the links POOL/VOL */
	uint64_t buffer_bytes;	/* for all pools and routes; 0 for the default, 8 MiB at least */
};

/*
 * Keeps memory reclaim from waiting for the daemon's own volumes. Call it first in main(), before
 * any thread exists. Without the privilege it does nothing, and attaching to the kernel warns.
 */
void export_prepare_process(void);

/* Replaces a socket that a dead daemon left: the caller has made sure that no other one runs. */
int export_start(const struct export_settings *settings, struct error *error);

/*
 * Waits for the requests in flight, closes every connection and withdraws every volume; call it
 * before stopping the pools. Attachments stay, paused, for the next daemon, as after SIGKILL.
 */
void export_stop(void);

/* Around the life of a pool's strand: gives it its buffers, and takes them back. Both may wait. */
int export_add_strand(struct strand *strand, struct error *error);
void export_remove_strand(struct strand *strand);

/* Has a strand keep to one of so many parts of the buffers. */
void export_divide_buffers(struct strand *strand, uint32_t parts);

/*
 * Serves a volume, on its pool's strand, and holds it until it is withdrawn. If the last daemon
 * left an attachment of the volume with this UUID, it is taken back; a failure to do that is
 * logged, and is no error. A locked volume is refused to all, and its attachment waits for
 * export_attach().
 */
int export_publish(const char *name, const struct uuid *uuid, struct volume *volume,
		   struct strand *strand, struct error *error);

/*
 * Withdraws and releases one volume, or with a bare POOL for `name` all of that pool's. Returns
 * -EBUSY and changes nothing if one is attached, or has NBD clients and `disconnect` is not set.
 * A name that matches nothing is no error.
 */
int export_withdraw(const char *name, bool disconnect, struct error *error);

/* How a volume is to be attached. */
struct export_choice {
	enum export_route route;
	bool no_scan; /* the host's LVM, md and udev are to leave its contents alone */
};

struct export_attachment {
	char name[EXPORT_NAME_BYTES];
	enum export_route route;
	const struct volume *volume; /* NULL while it waits */
	char path[PATH_MAX];	     /* what the user opens: the link, or the vhost-user socket */
	char device[32];	     /* such as /dev/ublkb0; empty for vhost-user */
	bool waiting;		     /* left by the last daemon, and not taken back yet */
	bool outlives_restart;	     /* false for a loop device */
	bool no_scan;
	bool links_partitions; /* as PATH-part1 and so on, unless a volume has such a name */
};

/*
 * Attaching again, by the same route or by EXPORT_ROUTE_AUTO, describes the attachment that there
 * is, and renews its partitions' links. `no_scan` then lasts, once it has been asked for. Returns
 * -EBUSY if the volume has another writer, and -ENOTSUP if this machine lacks the route.
 */
int export_attach(const char *name, struct export_choice choice,
		  struct export_attachment *attachment, struct error *error);

/*
 * Also ends a waiting attachment, whose pool may not be running. Returns -ENOENT if there is none,
 * and -EBUSY while the device is mounted, open or paused, or a virtual machine is connected.
 */
int export_detach(const char *name, struct error *error);

/* Detaches even what is in use, whose I/O then fails: the way out when a pool will not return. */
int export_force_detach(const char *name, struct error *error);

/*
 * Tells a volume's attachment of its new size. Returns 0 if nobody is left with the old one, and
 * else an error that is only advice for the user: who still sees the old size, and what to do about
 * it.
 */
int export_announce_size(const char *name, struct error *error);

/* Whether the name is of the form NAME-part1, and then the length of NAME; else 0. */
size_t export_partition_stem(const char *name);

/* Both return false if there is no such attachment. Indices count from 0, with no gaps. */
bool export_find_attachment(const char *name, struct export_attachment *attachment);
bool export_attachment_at(uint32_t index, struct export_attachment *attachment);

/* Connections to the NBD socket that have chosen the volume, an attachment's own apart. */
uint32_t export_client_count(const char *name);

/* Writes nbd+unix:///POOL/VOL?socket=PATH, escaped. Returns 0 or -ENAMETOOLONG. */
int export_uri(const char *name, char *uri, size_t uri_bytes);
