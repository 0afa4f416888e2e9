/* The nouns. Each one's file holds its rows of the command table. */
#pragma once

#include "cli/command/command.h"

extern const struct noun image_noun, pool_noun, device_noun, group_noun, volume_noun, daemon_noun,
	config_noun, metrics_noun;
