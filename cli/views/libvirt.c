#include "cli/views/libvirt.h"

#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command/terminal.h"
#include "util/paths.h"

#define TARGET "  <target dev='vda' bus='virtio'/>\n"

static void print_attribute(FILE *out, const char *text)
{
	for (; *text; text++)
		if (strchr("&<>'\t\n", *text))
			fprintf(out, "&#%d;", *text);
		else
			fputc(*text, out);
}

/* The daemon itself tells the guest the sector size, and whether it may write. */
static void print_socket(FILE *out, const char *path)
{
	fputs("<disk type='vhostuser' device='disk'>\n"
	      "  <driver name='qemu' type='raw'/>\n"
	      "  <source type='unix' path='",
	      out);
	print_attribute(out, path);
	fputs("'>\n"
	      "    <reconnect enabled='yes' timeout='1'/>\n"
	      "  </source>\n" TARGET "</disk>\n",
	      out);
}

static void print_block_device(FILE *out, json_object *volume)
{
	fputs("<disk type='block' device='disk'>\n"
	      "  <driver name='qemu' type='raw' cache='none' io='native' discard='unmap'/>\n"
	      "  <source dev='",
	      out);
	print_attribute(out, document_text(volume, "path"));
	fprintf(out,
		"'/>\n"
		"  <blockio logical_block_size='%" PRIu64 "' physical_block_size='4096'/>\n" TARGET
		"%s</disk>\n",
		document_number(volume, "sector_size"),
		document_flag(volume, "snapshot") ? "  <readonly/>\n" : "");
}

static void print_unattached(FILE *out, const struct paths *paths, const char *name)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), PATHS_VHOST_SOCKET, paths->run_folder, name);
	print_socket(out, path);
	terminal_say(
		"note: before the machine starts, run 'shale volume attach %s --via vhost-user --persist'",
		name);
}

int libvirt_show_disk(const struct invocation *invocation, json_object *volume, struct error *error)
{
	struct paths paths;
	char *text = NULL;
	size_t bytes;

	if (paths_init(&paths, NULL, error))
		return error->code;

	FILE *const out = open_memstream(&text, &bytes);

	if (!out)
		return error_set(error, -ENOMEM, "out of memory");
	if (!*document_text(volume, "via"))
		print_unattached(out, &paths, document_text(volume, "name"));
	else if (strcmp(document_text(volume, "via"), "vhost-user") == 0)
		print_socket(out, document_text(volume, "path"));
	else
		print_block_device(out, volume);

	const int result = fclose(out) ? error_set(error, -ENOMEM, "out of memory") : 0;

	if (!result && invocation->style.json)
		document_add_text(volume, "xml", text);
	else if (!result)
		fputs(text, stdout);
	free(text);
	return result;
}
