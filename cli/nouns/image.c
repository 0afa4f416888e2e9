#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "cli/command/remote.h"
#include "cli/command/terminal.h"
#include "cli/nouns/nouns.h"
#include "device/image_header.h"
#include "device/open.h"

/* Any other file is in the way. */
static bool image_is_at(const char *path)
{
	const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	uint8_t header[BLOCK_BYTES];
	struct image_layout layout;

	if (fd < 0)
		return false;

	const bool whole = read(fd, header, sizeof(header)) == sizeof(header);

	close(fd);
	return whole && image_header_decode(header, path, &layout, NULL) == 0;
}

static enum exit_status run_create(struct invocation *invocation)
{
	json_object *const given = invocation->arguments;
	const char *const path = document_text(invocation->local, "path");
	struct image_options options = {
		.size_bytes = document_number(given, "size"),
		.zone_size_bytes = document_number(given, "zone_size"),
		.zone_capacity_bytes = document_number(given, "zone_capacity"),
		.write_unit_bytes = document_number(given, "write_unit"),
		.sector_bytes = min_u64(document_number(given, "sector_size"), UINT32_MAX),
		.max_active = document_number(given, "max_active"),
		.max_active_set = document_get(given, "max_active"),
	};
	struct error error;

	while (strcmp(device_kind_name(options.kind), document_text(given, "kind")) != 0)
		options.kind++;
	if (document_flag(invocation->local, "if_not_exists") && image_is_at(path))
		document_add_flag(given, "changed", false);
	else if (image_create(path, &options, &error))
		return terminal_fail(&error);
	document_add_text(given, "path", path);
	return remote_finish(invocation, json_object_get(given));
}

static const struct flag create_flags[] = {
	{ "kind", VALUE_CHOICE, "cache|qlc|zns|smr", "the kind of drive to stand in for",
	  FLAG_REQUIRED, 0 },
	{ "size", VALUE_SIZE, "SIZE", "its size, such as 512M or 1.5T", FLAG_REQUIRED, 0 },
	{ "zone-size", VALUE_SIZE, "SIZE", "the size of a zone", 0, 0 },
	{ "zone-capacity", VALUE_SIZE, "SIZE", "how much of a zone can be written", 0, 0 },
	{ "max-active", VALUE_LIMIT, "N", "how many zones may be active at once; 0 for no limit", 0,
	  0 },
	{ "sector-size", VALUE_SIZE, "N", "512 or 4096", 0, 0 },
	{ "write-unit", VALUE_SIZE, "SIZE", "the unit in which a qlc drive is best written", 0, 0 },
	{ "if-not-exists", VALUE_NONE, NULL,
	  "succeed, and change nothing, if an image is there already", FLAG_LOCAL, 0 },
	{ 0 },
};

static const struct command commands[] = {
	{ "create", "PATH", "Make a file that behaves like a drive", run_create, create_flags,
	  NULL },
	{ 0 },
};

const struct noun image_noun = { "image", "Make files that stand in for drives", commands };
