#include "cli/views/map_look.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

static const struct {
	const char *kind;
	struct map_look look;
} fixed_looks[] = {
	{ "metadata", { 'M', 2, 2, 2 } }, { "journal", { 'J', 5, 3, 0 } },
	{ "shared", { 'S', 3, 2, 1 } },	  { "removed", { 'R', 3, 3, 3 } },
	{ "retired", { 'X', 5, 0, 0 } },
};

static const struct map_look *find_fixed_look(json_object *owner)
{
	for (size_t i = 0; i < ARRAY_COUNT(fixed_looks); i++)
		if (strcmp(fixed_looks[i].kind, document_text(owner, "kind")) == 0)
			return &fixed_looks[i].look;
	return NULL;
}

/* Volumes and labels take symbols and colours in turn. Past the last symbol, all share a +. */
struct map_look map_look_of(json_object *map, size_t owner)
{
	static const char symbols[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIKLNOPQTUVWYZ+";
	static const uint8_t colours[][3] = {
		{ 0, 2, 5 }, { 0, 3, 1 }, { 4, 1, 4 }, { 0, 4, 4 }, { 5, 1, 1 }, { 3, 4, 0 },
		{ 2, 1, 5 }, { 5, 3, 4 }, { 0, 2, 2 }, { 3, 0, 1 }, { 2, 4, 5 },
	};
	json_object *const owners = document_get(map, "owners");
	const struct map_look *const fixed = find_fixed_look(document_at(owners, owner));
	size_t turn = 0;

	if (fixed)
		return *fixed;
	for (size_t i = 0; i < owner && symbols[turn + 1]; i++)
		turn += !find_fixed_look(document_at(owners, i));

	const uint8_t *const colour = colours[turn % ARRAY_COUNT(colours)];

	return (struct map_look){ symbols[turn], colour[0], colour[1], colour[2] };
}

struct screen_text map_owner_caption(json_object *owner)
{
	char text[128];

	snprintf(text, sizeof(text), "%s%s (%s zones)",
		 strcmp(document_text(owner, "kind"), "label") == 0 ? "label " : "",
		 document_text(owner, "name"), document_text(owner, "zones"));
	return screen_plain(text);
}

struct screen_text map_device_caption(json_object *device)
{
	const uint64_t each = document_number(device, "zones_per_cell");
	const char *const state = document_text(device, "state");
	const bool online = strcmp(state, "online") == 0;
	char text[256], scale[48] = "";

	if (each > 1)
		snprintf(scale, sizeof(scale), ", %" PRIu64 " to a cell", each);
	snprintf(text, sizeof(text), "%s%s%s, %s of %s zones free%s", online ? "" : state,
		 online ? "" : ", ", document_text(device, "group"),
		 document_text(device, "free_zones"), document_text(device, "zones"), scale);
	return screen_plain(text);
}

const char *map_device_name(json_object *device)
{
	return document_text(device, document_get(device, "path") ? "path" : "uuid");
}
