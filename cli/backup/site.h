/* One end of a replication: a volume, and the way to run `shale` where it is. */
#pragma once

#include <sys/types.h>

#include "daemon/protocol/document.h"
#include "format/limits.h"

#define SITE_HOST_BYTES 256

struct site {
	char host[SITE_HOST_BYTES]; /* empty for this one */
	const char *rsh;
	char pool[NAME_BYTES];
	char volume[2 * NAME_BYTES]; /* POOL/VOL */
};

/* Reads [HOST:]POOL/VOL. An IPv6 address stands in brackets. */
int site_parse(struct site *site, const char *text, struct error *error);

/* A command that runs there. */
struct site_command {
	const struct site *site;
	pid_t child;
	int output, complaints; /* files */
};

/* `words` follow `shale`, and end with NULL. `input` is its standard input, or -1 for none. */
int site_start(struct site_command *command, const struct site *site, const char *const *words,
	       int input, struct error *error);
/* Waits for its end, and gives what --json has printed. `result` may be NULL. */
int site_finish(struct site_command *command, json_object **result, struct error *error);

/* Both, with no input. */
int site_run(const struct site *site, const char *const *words, json_object **result,
	     struct error *error);
