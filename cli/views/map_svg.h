/* Draws the result of pool.map as SVG. */
#pragma once

#include "daemon/protocol/document.h"

void map_print_svg(json_object *map);
