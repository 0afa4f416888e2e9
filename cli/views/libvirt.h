/* A volume as a disk of a libvirt domain. */
#pragma once

#include "cli/command/command.h"

/* Prints the element for a volume's report, or with --json adds it to that as `xml`. */
int libvirt_show_disk(const struct invocation *invocation, json_object *volume,
		      struct error *error);
