/* top.c works out the rates, as the JSON that --json prints, and this draws them. */
#pragma once

#include "cli/output/screen.h"
#include "daemon/protocol/document.h"

/* A `live` page fits the screen's height, and is drawn over the last one. */
void top_draw(json_object *rates, const struct screen *screen, bool live);
