/* Where Shale keeps its files. With SHALE_ROOT set, all of them lie under that folder. */
#pragma once

#include <sys/un.h>

#include "util/error.h"

#define PATHS_BYTES 128 /* the root is short, since a socket's address is */

/* A format, for the run folder and then POOL/VOL. */
#define PATHS_VHOST_SOCKET "%s/vhost/%s/socket"

struct paths {
	bool rooted;
	char config_file[PATHS_BYTES];
	char machine_id_file[PATHS_BYTES];
	char run_folder[PATHS_BYTES];
	char state_folder[PATHS_BYTES];
	char dev_folder[PATHS_BYTES];
	struct sockaddr_un control;
};

/* A NULL `root` stands for SHALE_ROOT, and an empty one for none. */
int paths_init(struct paths *paths, const char *root, struct error *error);
