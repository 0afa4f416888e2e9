#include "pool/checkpoint/findings.h"

#include <string.h>

#include "runtime/platform.h"

#define ATTEMPTS 3
#define LEAST_ZONE_BLOCKS 16

static int run_patiently(struct device *device, struct device_io *io)
{
	int result = -EIO;

	for (int attempt = 0; attempt < ATTEMPTS && result && result != -ENODEV; attempt++)
		result = device_run(device, io);
	return result;
}

static int read_blocks(struct device *device, uint32_t zone, uint32_t offset, uint32_t blocks,
		       void *buffer)
{
	const struct iovec vector = { buffer, blocks * BLOCK_BYTES };
	struct device_io io = { .operation = DEVICE_READ,
				.zone = zone,
				.offset_blocks = offset,
				.count = blocks,
				.vectors = &vector,
				.vector_count = 1 };

	return run_patiently(device, &io);
}

uint32_t findings_written_blocks(struct device *device, uint32_t zone)
{
	struct zone_report report;
	struct device_io io = {
		.operation = DEVICE_REPORT, .zone = zone, .count = 1, .reports = &report
	};

	if (zone >= device->geometry.zone_count)
		return 0;
	if (run_patiently(device, &io))
		return device->geometry.zone_capacity_blocks;
	if (report.condition == ZONE_EMPTY || report.condition == ZONE_OFFLINE)
		return 0;
	return report.condition == ZONE_ACTIVE ? report.written_blocks
					       : device->geometry.zone_capacity_blocks;
}

static int parse_label(const struct device *device, uint32_t zone, const uint8_t *block,
		       struct uuid *pool, struct label *label)
{
	struct block_address address;
	uint32_t version;

	if (block_inspect(block, &address, &version) != BLOCK_LABEL || address.position != zone)
		return -ENODATA;
	if (version != FORMAT_VERSION)
		return -EPROTONOSUPPORT;
	*pool = address.pool;
	if (label_decode(label, block) ||
	    (zone && label->zone_size_blocks != device->geometry.zone_size_blocks))
		return -ENODATA;
	return 0;
}

int findings_read_label(struct device *device, uint32_t zone, struct uuid *pool,
			struct label *label)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const int result = findings_written_blocks(device, zone)
				   ? read_blocks(device, zone, 0, 1, block)
				   : -ENODATA;

	if (result)
		return result == -ENODATA && findings_written_blocks(device, zone) ? -EIO : result;
	return parse_label(device, zone, block, pool, label);
}

int findings_peek_label(struct device *device, uint32_t zone, struct uuid *pool,
			struct label *label)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];

	return device_transfer(device, DEVICE_READ, zone, 0, 1, block)
		       ?: parse_label(device, zone, block, pool, label);
}

/* Where software zone 1 starts is known only to the labels, so every size is tried. */
static int find_second_label(struct device *device, struct findings *findings)
{
	const uint32_t original = device->geometry.zone_size_blocks;
	int result = -ENODATA;

	if (!device->geometry.software_zones)
		return findings_read_label(device, 1, &findings->pool, &findings->label);
	for (uint64_t size = LEAST_ZONE_BLOCKS;
	     result && size <= min_u64(device->geometry.size_blocks / 4, UINT32_MAX); size *= 2) {
		device_set_software_zones(device, (uint32_t)size);
		result = findings_read_label(device, 1, &findings->pool, &findings->label);
	}
	device_set_software_zones(device, original);
	return result;
}

static int find_label(struct device *device, struct findings *findings, struct error *error)
{
	int result = findings_read_label(device, 0, &findings->pool, &findings->label);

	if (result && result != -EPROTONOSUPPORT && !find_second_label(device, findings))
		result = 0;
	if (result == -EPROTONOSUPPORT)
		return error_set(
			error, result,
			"%s belongs to a pool in a newer format; use the version of Shale that wrote it",
			device->path);
	if (result == -ENODATA)
		return error_set(error, result, "%s is not a member of any pool", device->path);
	if (result)
		return error_set(error, result, "cannot read the label of %s: %s", device->path,
				 strerror(-result));
	return 0;
}

static int adopt_geometry(struct device *device, const struct label *label, struct error *error)
{
	struct device_geometry *const geometry = &device->geometry;

	if (geometry->software_zones && is_power_of_two(label->zone_size_blocks))
		device_set_software_zones(device, label->zone_size_blocks);
	if (geometry->zone_size_blocks != label->zone_size_blocks ||
	    geometry->zone_count < LABEL_ZONES)
		return error_set(
			error, -EMEDIUMTYPE,
			"%s is not laid out as its label says; it may be a copy of another kind of drive",
			device->path);
	geometry->kind = label->kind;
	geometry->write_unit_blocks =
		device_write_unit_blocks(label->kind, label->write_unit_blocks);
	return 0;
}

static void consider_label(struct findings *findings, uint32_t zone, const uint8_t *block)
{
	const struct block_address address = { findings->pool, 0, zone };
	struct label label;

	if (block_verify(block, &address) != BLOCK_LABEL || label_decode(&label, block))
		return;
	findings->labels++;
	findings->features[zone] = label.features;
	findings->stamps[zone] = label_stamp(&label);
}

static void consider_root(struct findings *findings, uint32_t zone, uint32_t offset,
			  const uint8_t *block)
{
	const struct block_address address = { findings->pool, 0, offset };
	struct root root;

	if (block_verify(block, &address) != BLOCK_ROOT ||
	    (findings->has_root && root_generation(block) <= findings->root.generation) ||
	    root_decode(&root, block))
		return;
	findings->root = root;
	findings->root_zone = zone;
	findings->has_root = true;
}

/* Beats carry the run of their zone's label, so those of the zone's earlier lives do not count. */
static void consider_beat(struct findings *findings, uint32_t zone, uint32_t offset,
			  const uint8_t *block)
{
	const struct block_address address = { findings->pool, findings->stamps[zone].owner.run,
					       offset };

	if (address.nonce && block_verify(block, &address) == BLOCK_BEAT)
		findings->beats[zone] = max_u64(findings->beats[zone], beat_number(block));
}

/* In a zone that has a write pointer, beats go on past the end of the log. */
static void read_last_beat(struct device *device, uint32_t zone, uint32_t written_blocks,
			   struct findings *findings)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const uint32_t offset = written_blocks - device->geometry.write_unit_blocks;

	if (written_blocks > LOG_BLOCKS && written_blocks < device->geometry.zone_capacity_blocks &&
	    !read_blocks(device, zone, offset, 1, block))
		consider_beat(findings, zone, offset, block);
}

static int read_log(struct device *device, uint32_t zone, struct findings *findings)
{
	const uint32_t written_blocks = findings_written_blocks(device, zone);
	const uint32_t blocks = min_u32(written_blocks, LOG_BLOCKS);
	uint8_t *const buffer = wait_allocate_blocks(blocks);
	const int whole = blocks ? read_blocks(device, zone, 0, blocks, buffer) : 0;
	int result = whole;

	/* The label first, and then the newest, so that few roots need decoding. */
	for (uint32_t i = 0; i < blocks && result != -ENODEV; i++) {
		const uint32_t offset = i ? blocks - i : 0;
		uint8_t *const block = buffer + offset * BLOCK_BYTES;

		result = whole ? read_blocks(device, zone, offset, 1, block) : 0;
		if (!result && !offset) {
			consider_label(findings, zone, block);
		} else if (!result) {
			consider_root(findings, zone, offset, block);
			consider_beat(findings, zone, offset, block);
		}
	}
	platform_free(buffer);
	if (result == -ENODEV)
		return result;
	read_last_beat(device, zone, written_blocks, findings);
	return 0;
}

int findings_read(struct device *device, struct findings *findings, struct error *error)
{
	*findings = (struct findings){ .device = device };

	const int result = find_label(device, findings, error)
				   ?: adopt_geometry(device, &findings->label, error);

	if (result)
		return result;
	if (read_log(device, 0, findings) || read_log(device, 1, findings))
		return error_set(error, -ENODEV, "%s vanished while it was being read",
				 device->path);
	return 0;
}

/* The generation of the root that a label heads, if that is its device's newest. */
static uint64_t headed_generation(const struct findings *found, uint32_t zone)
{
	return found->has_root && found->root_zone == zone ? found->root.generation : 0;
}

static bool is_released(const struct findings *findings, uint32_t count, uint64_t run)
{
	for (const struct findings *found = findings; found < findings + count; found++)
		for (uint32_t zone = 0; zone < LABEL_ZONES; zone++)
			if (found->stamps[zone].owner.run == run &&
			    found->stamps[zone].owner.state == OWNER_RELEASED)
				return true;
	return false;
}

/* A start that was cut short may leave a label as new as the owner's, but none before its roots. */
struct owner findings_owner(const struct findings *findings, uint32_t count)
{
	struct label_stamp best = { 0 };
	uint64_t best_headed = 0;

	for (const struct findings *found = findings; found < findings + count; found++) {
		for (uint32_t zone = 0; zone < LABEL_ZONES; zone++) {
			const struct label_stamp *const stamp = &found->stamps[zone];
			const uint64_t headed = headed_generation(found, zone);

			if (!stamp->intact || stamp->owner.state == OWNER_BIDDING ||
			    headed < best_headed ||
			    (headed == best_headed && stamp->generation < best.generation))
				continue;
			best = *stamp;
			best_headed = headed;
		}
	}
	if (is_released(findings, count, best.owner.run))
		best.owner.state = OWNER_RELEASED;
	return best.owner;
}
