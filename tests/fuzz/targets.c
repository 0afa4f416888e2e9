#include "targets.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const struct {
	const char *name;
	fuzz_fn *run;
} targets[] = {
	{ "frame", fuzz_frame },       { "label", fuzz_label },
	{ "root", fuzz_root },	       { "header", fuzz_header },
	{ "table", fuzz_table },       { "summary", fuzz_summary },
	{ "footer", fuzz_footer },     { "page", fuzz_page },
	{ "note", fuzz_note },	       { "catalog", fuzz_catalog },
	{ "manifest", fuzz_manifest }, { "nbd", fuzz_nbd },
	{ "vhost", fuzz_vhost },       { "control", fuzz_control },
	{ "config", fuzz_config },     { "stream", fuzz_stream },
	{ "token", fuzz_token },       { "compressed", fuzz_compressed },
	{ "grpc", fuzz_grpc },	       { "csi", fuzz_csi },
};

const char *fuzz_target_name(size_t index)
{
	return index < ARRAY_COUNT(targets) ? targets[index].name : NULL;
}

static fuzz_fn *choose_target(void)
{
	const char *const name = getenv("SHALE_FUZZ_TARGET");

	for (size_t i = 0; name && i < ARRAY_COUNT(targets); i++)
		if (strcmp(name, targets[i].name) == 0)
			return targets[i].run;
	fputs("SHALE_FUZZ_TARGET names no target; `fuzz-replay` lists them\n", stderr);
	exit(2);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t count)
{
	static fuzz_fn *target;

	if (!target)
		target = choose_target();
	target(bytes, count);
	return 0;
}
