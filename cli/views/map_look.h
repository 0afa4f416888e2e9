/* What pool map's two drawings share. Both are made from the result of pool.map. */
#pragma once

#include "cli/output/screen.h"
#include "daemon/protocol/document.h"

struct map_look {
	char symbol;
	uint8_t red, green, blue; /* each from 0 to 5, as in a terminal's cube of colours */
};

/* `owner` counts the result's owners. */
struct map_look map_look_of(json_object *map, size_t owner);

/* Both are plain text, and last to the end of the caller's statement. */
struct screen_text map_owner_caption(json_object *owner);
struct screen_text map_device_caption(json_object *device);

const char *map_device_name(json_object *device);
