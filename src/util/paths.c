#include "util/paths.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define CONTROL_SOCKET "/run/shale/control.sock"

int paths_init(struct paths *paths, const char *root, struct error *error)
{
	char folder[PATH_MAX] = "",
	     base[sizeof(paths->control.sun_path) - sizeof(CONTROL_SOCKET) + 1];

	if (!root)
		root = getenv("SHALE_ROOT");
	if (!root)
		root = "";
	*paths = (struct paths){ .rooted = *root != '\0', .control.sun_family = AF_UNIX };
	if (paths->rooted && *root != '/' && !getcwd(folder, sizeof(folder)))
		return error_set(error, -errno, "cannot resolve SHALE_ROOT=%s: %m", root);

	size_t length = snprintf(base, sizeof(base), "%s%s%s", folder, *folder ? "/" : "", root);

	if (length >= sizeof(base))
		return error_set(
			error, -ENAMETOOLONG,
			"SHALE_ROOT is too long to hold a socket; choose a folder whose full path has at most %zu bytes",
			sizeof(base) - 1);
	while (length && base[length - 1] == '/')
		base[--length] = '\0';
	snprintf(paths->config_file, PATHS_BYTES, "%s/etc/shale/shale.conf", base);
	snprintf(paths->machine_id_file, PATHS_BYTES, "%s/etc/machine-id", base);
	snprintf(paths->run_folder, PATHS_BYTES, "%s/run/shale", base);
	snprintf(paths->state_folder, PATHS_BYTES, "%s/var/lib/shale", base);
	snprintf(paths->dev_folder, PATHS_BYTES, "%s/dev/shale", base);
	snprintf(paths->control.sun_path, sizeof(paths->control.sun_path), "%s" CONTROL_SOCKET,
		 base);
	return 0;
}
