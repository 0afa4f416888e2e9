#include "device/image_header.h"

#include <endian.h>
#include <isa-l/crc.h>
#include <string.h>

#define IMAGE_VERSION 1

/*
 * The table is written through the page cache and the data around it. Keeping them a huge page
 * apart means that writing back the one can never touch the other.
 */
#define DATA_ALIGNMENT_BYTES (2 * MIB)

/* Little-endian. */
struct header {
	char magic[IMAGE_MAGIC_BYTES];
	uint32_t checksum; /* of the rest of the block */
	uint32_t version;
	uint64_t size_blocks;
	uint32_t kind;
	uint32_t zone_size_blocks;
	uint32_t zone_capacity_blocks;
	uint32_t conventional_zones;
	uint32_t max_active;
	uint32_t write_unit_blocks;
	uint32_t sector_bytes;
	uint8_t zeroes[BLOCK_BYTES - 52];
};

_Static_assert(sizeof(struct header) == BLOCK_BYTES, "the header is one block");

uint64_t image_metadata_bytes(const struct image_layout *layout)
{
	const uint64_t entries = layout->geometry.software_zones ? 0 : layout->geometry.zone_count;

	return IMAGE_TABLE_OFFSET_BYTES + round_up(entries * sizeof(uint64_t), BLOCK_BYTES);
}

uint64_t image_data_offset_bytes(const struct image_layout *layout)
{
	return round_up(image_metadata_bytes(layout), DATA_ALIGNMENT_BYTES);
}

uint64_t image_file_bytes(const struct image_layout *layout)
{
	return image_data_offset_bytes(layout) + layout->geometry.size_blocks * BLOCK_BYTES;
}

static uint32_t checksum_of(struct header *header)
{
	const size_t skipped = offsetof(struct header, version);

	return ~crc32_iscsi((uint8_t *)header + skipped, (int)(sizeof(*header) - skipped),
			    UINT32_MAX);
}

void image_header_encode(const struct image_layout *layout, void *block)
{
	const struct device_geometry *const geometry = &layout->geometry;
	struct header header = {
		.magic = IMAGE_MAGIC,
		.version = htole32(IMAGE_VERSION),
		.size_blocks = htole64(geometry->size_blocks),
		.kind = htole32(geometry->kind),
		.zone_size_blocks = htole32(geometry->zone_size_blocks),
		.zone_capacity_blocks = htole32(geometry->zone_capacity_blocks),
		.conventional_zones = htole32(layout->conventional_zones),
		.max_active = htole32(geometry->max_active),
		.write_unit_blocks = htole32(geometry->write_unit_blocks),
		.sector_bytes = htole32(geometry->sector_bytes),
	};

	header.checksum = htole32(checksum_of(&header));
	memcpy(block, &header, sizeof(header));
}

static bool zones_make_sense(const struct device_geometry *geometry)
{
	const uint64_t zone_blocks = geometry->zone_size_blocks;

	if (zone_blocks < IMAGE_MIN_ZONE_BYTES / BLOCK_BYTES ||
	    zone_blocks > IMAGE_MAX_ZONE_BYTES / BLOCK_BYTES ||
	    geometry->size_blocks < zone_blocks ||
	    geometry->size_blocks / zone_blocks > IMAGE_MAX_ZONES)
		return false;
	if (geometry->software_zones)
		return is_power_of_two(zone_blocks) &&
		       geometry->zone_capacity_blocks == zone_blocks;
	return geometry->zone_capacity_blocks && geometry->zone_capacity_blocks <= zone_blocks;
}

static bool read_fields(const struct header *header, struct image_layout *layout)
{
	struct device_geometry *const geometry = &layout->geometry;
	const uint32_t kind = le32toh(header->kind);

	if (kind >= DEVICE_KINDS)
		return false;
	*geometry = (struct device_geometry){
		.kind = (enum device_kind)kind,
		.software_zones = kind == DEVICE_CACHE || kind == DEVICE_QLC,
		.size_blocks = le64toh(header->size_blocks),
		.zone_size_blocks = le32toh(header->zone_size_blocks),
		.zone_capacity_blocks = le32toh(header->zone_capacity_blocks),
		.max_active = le32toh(header->max_active),
		.write_unit_blocks = le32toh(header->write_unit_blocks),
		.sector_bytes = le32toh(header->sector_bytes),
	};
	layout->conventional_zones = le32toh(header->conventional_zones);
	if (!zones_make_sense(geometry))
		return false;
	geometry->zone_count = (uint32_t)(geometry->size_blocks / geometry->zone_size_blocks);
	return layout->conventional_zones <= (kind == DEVICE_SMR ? geometry->zone_count : 0) &&
	       is_power_of_two(geometry->write_unit_blocks) &&
	       geometry->write_unit_blocks <= DEVICE_MAX_WRITE_UNIT_BLOCKS &&
	       (geometry->sector_bytes == 512 || geometry->sector_bytes == BLOCK_BYTES);
}

int image_header_decode(const void *block, const char *path, struct image_layout *layout,
			struct error *error)
{
	struct header header;

	memcpy(&header, block, sizeof(header));
	if (!image_header_has_magic(block))
		return error_set(
			error, -EMEDIUMTYPE,
			"%s is not a Shale image; give a drive, or a file made by 'shale image create'",
			path);

	const bool whole = le32toh(header.checksum) == checksum_of(&header);

	if (whole && le32toh(header.version) != IMAGE_VERSION)
		return error_set(
			error, -ENOTSUP,
			"%s is an image of version %u, and this Shale reads version %u; upgrade Shale",
			path, le32toh(header.version), IMAGE_VERSION);
	if (!whole || !read_fields(&header, layout))
		return error_set(
			error, -EUCLEAN,
			"the header of image %s is damaged; restore the file from a copy, or replace it with a new image",
			path);
	return 0;
}
