/* Finds and erases what a device held before it was ours. */
#include <inttypes.h>
#include <linux/fs.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>

#include "device/host.h"
#include "device/signature.h"
#include "runtime/loop.h"

#define REPORT_BATCH 1024

struct search {
	const struct host_device *host;
	char *phrase;
	size_t phrase_bytes;
};

/* Of an image, only the part that stands for a drive; of a drive, all. */
static uint64_t probed_bytes(const struct host_device *host)
{
	return host->is_drive ? 0 : host->device.geometry.size_blocks * BLOCK_BYTES;
}

static int find_signature(void *argument)
{
	const struct search *const search = argument;
	const struct host_device *const host = search->host;

	return signature_find(host->channel.fd, host->base_bytes, probed_bytes(host),
			      search->phrase, search->phrase_bytes);
}

static int erase_signatures(void *argument)
{
	const struct host_device *const host = argument;
	const int result = signature_erase(host->channel.fd, host->base_bytes, probed_bytes(host));

	/* Makes the kernel forget the old partitions. It refuses where there can be none. */
	if (!result && host->is_drive)
		ioctl(host->channel.fd, BLKRRPART);
	return result;
}

/* What a walk over the sequential zones found. */
struct zone_tally {
	uint32_t written_zones;
	bool front_readable; /* zone 0 may hold a signature */
};

static int tally_zones(struct device *device, bool reset, struct zone_tally *tally)
{
	struct zone_report reports[REPORT_BATCH];
	const uint32_t total = device->geometry.software_zones ? 0 : device->geometry.zone_count;
	int result = 0;

	*tally = (struct zone_tally){ .front_readable = device->geometry.software_zones };
	for (uint32_t first = 0; first < total && !result; first += REPORT_BATCH) {
		struct device_io io = {
			.operation = DEVICE_REPORT,
			.zone = first,
			.count = min_u32(REPORT_BATCH, total - first),
			.reports = reports,
		};

		result = device_run(device, &io);
		for (uint32_t i = 0; i < io.count && !result; i++) {
			const enum zone_condition condition = reports[i].condition;
			const bool written = condition == ZONE_ACTIVE || condition == ZONE_FULL;

			if (first + i == 0)
				tally->front_readable =
					condition == ZONE_CONVENTIONAL || (written && !reset);
			tally->written_zones += written;
			if (written && reset)
				result = device_command(device, DEVICE_RESET, first + i);
		}
	}
	return result;
}

int device_find_contents(struct device *device, char *phrase, size_t phrase_bytes)
{
	struct search search = { host_device_of(device), phrase, phrase_bytes };
	struct zone_tally tally;
	int result = tally_zones(device, false, &tally);

	if (result)
		return result;
	if (tally.front_readable)
		result = loop_offload(find_signature, &search);
	/* A zoned drive may refuse libblkid's reads beyond a write pointer, where nothing is. */
	if (result == 1 || device->geometry.software_zones)
		return result;
	if (!tally.written_zones)
		return 0;
	snprintf(phrase, phrase_bytes, "%" PRIu32 " written zone%s", tally.written_zones,
		 tally.written_zones == 1 ? "" : "s");
	return 1;
}

static int erase_front(struct device *device)
{
	char phrase[96];
	struct search search = { host_device_of(device), phrase, sizeof(phrase) };
	const int result = loop_offload(erase_signatures, host_device_of(device));

	/* As above: on a zoned drive, what counts is whether a signature can still be found. */
	if (result && !device->geometry.software_zones &&
	    loop_offload(find_signature, &search) != 1)
		return 0;
	return result;
}

int device_wipe(struct device *device, struct error *error)
{
	struct zone_tally tally;
	int result = host_device_of(device)->writable ? 0 : -EROFS;

	/* Whatever this leaves, even by failing, is then reset zone by zone. */
	if (!result)
		device_command(device, DEVICE_RESET_ALL, 0);
	if (!result)
		result = tally_zones(device, true, &tally);
	if (!result && tally.front_readable)
		result = erase_front(device);
	if (!result)
		result = device_command(device, DEVICE_FLUSH, 0);
	if (result)
		return error_set(
			error, result,
			"cannot erase %s: %s; look in the kernel's log, or choose another device",
			device->path, strerror(-result));
	return 0;
}
