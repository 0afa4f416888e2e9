/* The back end for image files. */
#include <fcntl.h>
#include <inttypes.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "device/host.h"
#include "device/image_zones.h"
#include "device/lock.h"
#include "device/signature.h"
#include "runtime/loop.h"
#include "runtime/mapping.h"
#include "runtime/platform.h"
#include "util/log.h"

struct image {
	struct host_device host;
	struct mapping metadata; /* the header and the zone table */
	struct image_zones zones;
	struct list appends; /* that wait for their zones; linked by `device_io.backend` */
	struct loop_deferred appender;
	bool warned_of_space;
	char path[];
};

struct opening {
	struct image *image;
	enum device_access access;
	struct image_layout layout;
	struct error *error;
};

static struct image *image_of(struct device *device)
{
	return CONTAINER_OF(device, struct image, host.device);
}

/* A file that was emptied or overwritten under us would take writes, and never open again. */
static void complete(struct image *image, struct device_io *io, int result)
{
	if (!image->host.gone && !image_header_has_magic(image->metadata.memory)) {
		log_error("%s was cut short or overwritten, or its disk failed, while in use",
			  image->path);
		image->host.gone = true;
	}
	device_complete(io, image->host.gone ? -ENODEV : result);
}

static void end_transfer(struct device_io *io, int result)
{
	struct image *const image = image_of(io->device);

	if (io->operation == DEVICE_WRITE)
		image_zones_end_write(&image->zones, io, result == 0);
	else if (io->operation == DEVICE_READ && !result)
		image_zones_end_read(&image->zones, io);
	if ((result == -ENOSPC || result == -EDQUOT) && !image->warned_of_space) {
		log_error(
			"the filesystem that holds %s is full; images are sparse, and need room to grow to their size",
			image->path);
		image->warned_of_space = true;
	}
	if (!list_empty(&image->appends))
		loop_defer(&image->appender);
	complete(image, io, result);
}

static void start(struct image *image, struct device_io *io)
{
	int result = host_check(&image->host, io);

	if (!result && io->operation == DEVICE_WRITE)
		result = image_zones_begin_write(&image->zones, io);
	if (result)
		complete(image, io, result);
	else if (host_uses_channel(io))
		channel_submit(&image->host.channel, io, image->host.base_bytes);
	else
		complete(image, io, image_zones_command(&image->zones, io));
}

/* Each becomes an ordinary write at its zone's pointer. */
static void start_appends(struct loop_deferred *appender)
{
	struct image *const image = CONTAINER_OF(appender, struct image, appender);

	for (struct list *link = image->appends.next; link != &image->appends;) {
		struct device_io *const io = CONTAINER_OF(link, struct device_io, backend);

		link = link->next;
		if (!image_zones_place_append(&image->zones, io))
			continue;
		list_remove(link->previous);
		start(image, io);
	}
}

/* Appends that are submitted together land in any order, as they do on a drive. */
static void submit(struct device *device, struct device_io *io)
{
	struct image *const image = image_of(device);

	if (!io->append || host_check(&image->host, io)) {
		start(image, io);
		return;
	}
	list_append(platform_random() & 1 ? &image->appends : image->appends.next,
		    (struct list *)(void *)io->backend);
	loop_defer(&image->appender);
}

static int close_file(void *argument)
{
	const struct image *const image = argument;

	return close(image->host.channel.fd);
}

static void close_image(struct device *device)
{
	struct image *const image = image_of(device);

	watch_stop(device);
	list_remove(&image->appender.link);
	image_zones_exit(&image->zones);
	mapping_close(&image->metadata);
	if (image->host.channel.fd >= 0)
		loop_offload(close_file, image);
	free(image);
}

/* A conventional image grows with its file. */
static void take_gain(struct image_layout *layout, uint64_t file_bytes)
{
	struct device device = { .geometry = layout->geometry };

	device.geometry.size_blocks = (file_bytes - image_data_offset_bytes(layout)) / BLOCK_BYTES;
	device_set_software_zones(&device, device.geometry.zone_size_blocks);
	layout->geometry = device.geometry;
}

static int read_layout(int fd, const char *path, struct image_layout *layout, struct error *error)
{
	uint8_t header[BLOCK_BYTES] = { 0 };
	char contents[96];
	struct stat status;
	int result;

	if (fstat(fd, &status) || pread(fd, header, sizeof(header), 0) < 0)
		return error_set(error, -errno, "cannot read %s: %s; check the disk that holds it",
				 path, strerror(errno));
	result = image_header_decode(header, path, layout, error);
	if (result == -EMEDIUMTYPE && signature_find(fd, 0, 0, contents, sizeof(contents)) == 1)
		return error_set(
			error, result,
			"%s is not a Shale image, and holds %s; give a drive, or a file made by 'shale image create'",
			path, contents);
	if (!result && (uint64_t)status.st_size < image_file_bytes(layout))
		return error_set(
			error, -EUCLEAN,
			"image %s is truncated: it has %jd of its %" PRIu64
			" bytes; restore the file from a copy, or replace it with a new image",
			path, (intmax_t)status.st_size, image_file_bytes(layout));
	if (!result && layout->geometry.software_zones)
		take_gain(layout, (uint64_t)status.st_size);
	return result;
}

/* On any other, a second host may reach the file and not see its lock. */
static bool is_local(const struct statfs *filesystem)
{
	static const uint32_t types[] = { TMPFS_MAGIC,		RAMFS_MAGIC,	   EXT4_SUPER_MAGIC,
					  XFS_SUPER_MAGIC,	BTRFS_SUPER_MAGIC, F2FS_SUPER_MAGIC,
					  OVERLAYFS_SUPER_MAGIC };

	for (size_t i = 0; i < ARRAY_COUNT(types); i++)
		if ((uint32_t)filesystem->f_type == types[i])
			return true;
	return false;
}

static void choose_route(struct image *image)
{
	struct channel *const channel = &image->host.channel;
	struct statfs filesystem = { 0 };

	channel->in_memory = !fstatfs(channel->fd, &filesystem) &&
			     (filesystem.f_type == TMPFS_MAGIC || filesystem.f_type == RAMFS_MAGIC);
	image->host.device.local = is_local(&filesystem);
	if (!channel->in_memory && fcntl(channel->fd, F_SETFL, O_DIRECT))
		log_debug("%s: its filesystem refuses direct I/O, so the page cache is used",
			  image->path);
	/* This lets io_uring read from memory as it submits, and not on a thread of its own. */
	if (channel->in_memory)
		fcntl(channel->fd, F_SETFL, O_NONBLOCK);
	/* Saves a little on every read, but only the file's owner may ask. */
	fcntl(channel->fd, F_SETFL, fcntl(channel->fd, F_GETFL) | O_NOATIME);
}

static int lock_file(const struct image *image, struct error *error)
{
	const int fd = image->host.channel.fd;
	struct lock_wait wait = { 0 };

	while (flock(fd, (image->host.writable ? LOCK_EX : LOCK_SH) | LOCK_NB)) {
		if (errno != EWOULDBLOCK)
			return error_set(
				error, -errno,
				"cannot lock %s: %s; keep images on a filesystem that has locks",
				image->path, strerror(errno));
		if (lock_pause(&wait, image->path, error))
			return -EBUSY;
	}
	lock_sign(fd);
	return 0;
}

static int open_file(void *argument)
{
	struct opening *const opening = argument;
	struct image *const image = opening->image;
	const int fd = open(image->path, (image->host.writable ? O_RDWR : O_RDONLY) | O_CLOEXEC);
	int result = 0;

	image->host.channel.fd = fd;
	if (fd < 0)
		return host_explain_open(image->path, -errno, opening->error);
	/* No reading ahead from the header into the data. */
	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	if (opening->access != DEVICE_PEEK)
		result = lock_file(image, opening->error);
	if (!result)
		result = read_layout(fd, image->path, &opening->layout, opening->error);
	if (!result)
		choose_route(image);
	return result;
}

/* Both calls only spare the owner thread some waiting, so either may fail. */
static int keep_in_memory(void *argument)
{
	const struct mapping *const mapping = argument;

	madvise(mapping->memory, mapping->bytes, MADV_RANDOM);
	return mlock(mapping->memory, mapping->bytes);
}

static int load_zones(struct image *image, const struct image_layout *layout, struct error *error)
{
	int result = mapping_open(&image->metadata, image->host.channel.fd, 0,
				  image_metadata_bytes(layout), image->host.writable);

	if (!result) {
		loop_offload(keep_in_memory, &image->metadata);
		result =
			image_zones_init(&image->zones, layout,
					 (char *)image->metadata.memory + IMAGE_TABLE_OFFSET_BYTES);
	}
	if (result)
		return error_set(
			error, result,
			"cannot map %s: %s; keep images on a local filesystem, and check free memory",
			image->path, strerror(-result));
	if (image->zones.damaged && image->host.writable)
		log_warning(
			"%s: %u write pointers are damaged, and their zones count as full; scrub the pool",
			image->path, image->zones.damaged);
	image->host.device.geometry = layout->geometry;
	image->host.device.geometry.appends = layout->geometry.kind == DEVICE_ZNS;
	image->host.base_bytes = image_data_offset_bytes(layout);
	return 0;
}

int image_open(const char *path, enum device_access access, struct device **device,
	       struct error *error)
{
	static const struct device_backend backend = { submit, close_image, watch_remeasure };
	const size_t path_bytes = strlen(path) + 1;
	struct image *const image = calloc(1, sizeof(*image) + path_bytes);
	struct opening opening = { .image = image, .access = access, .error = error };
	int result;

	if (!image)
		return host_explain_open(path, -ENOMEM, error);
	image->host = (struct host_device){
		.device = { .backend = &backend, .path = memcpy(image->path, path, path_bytes) },
		.channel.ended = end_transfer,
		.watch.header = &image->metadata,
		.writable = access == DEVICE_READ_WRITE,
	};
	list_init(&image->appends);
	image->appender.run = start_appends;
	result = loop_offload(open_file, &opening);
	if (!result)
		result = load_zones(image, &opening.layout, error);
	if (result) {
		close_image(&image->host.device);
		return result;
	}
	*device = &image->host.device;
	if (access != DEVICE_PEEK)
		watch_start(*device);
	return 0;
}
