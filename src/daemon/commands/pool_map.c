/* pool.map: the zones of every device, gathered into as many cells as the caller can show. */
#include <stdlib.h>
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/reports/pool_reports.h"
#include "pool/zones.h"

#define DEFAULT_CELLS 1024
#define MAX_POOL_CELLS 16384 /* for all devices together, which bounds the reply */

struct cell {
	uint32_t owner, lead; /* the state of a majority vote */
	uint32_t zones;
	uint64_t live;
};

struct chart {
	json_object *owners;
	uint32_t owner;
	uint64_t owner_zones; /* since it was announced */
	uint32_t cells_per_device;
	uint32_t zones_per_cell[MAX_MEMBERS];
	struct cell *cells;
};

static void settle_owner(struct chart *chart)
{
	json_object *const owner = document_at(chart->owners, chart->owner);

	document_add_number(owner, "zones", document_number(owner, "zones") + chart->owner_zones);
	chart->owner_zones = 0;
}

static void take_owner(void *context, const struct pool_zone_owner *owner)
{
	struct chart *const chart = context;

	settle_owner(chart);
	chart->owner = 0;
	document_for_each(known, chart->owners) {
		if (strcmp(document_text(known, "name"), owner->name) == 0 &&
		    strcmp(document_text(known, "kind"), owner->kind) == 0)
			return;
		chart->owner++;
	}

	json_object *const added = document_add_object(chart->owners, NULL);

	document_add_text(added, "name", owner->name);
	document_add_text(added, "kind", owner->kind);
}

static void take_zone(void *context, uint32_t device, uint32_t zone, uint32_t live)
{
	struct chart *const chart = context;
	struct cell *const cell = &chart->cells[device * chart->cells_per_device +
						zone / chart->zones_per_cell[device]];

	if (!cell->lead)
		cell->owner = chart->owner;
	cell->lead += cell->owner == chart->owner ? 1 : -1;
	cell->zones++;
	cell->live += live;
	chart->owner_zones++;
}

static void add_cells(json_object *device, const struct chart *chart, uint32_t index)
{
	const struct cell *const cells = &chart->cells[(size_t)index * chart->cells_per_device];
	const uint64_t zones = document_number(device, "zones"),
		       each = chart->zones_per_cell[index];
	json_object *const owners = document_add_array(device, "cell_owner");
	json_object *const shares = document_add_array(device, "cell_live");

	document_add_number(device, "zones_per_cell", each);
	for (uint64_t i = 0; i * each < zones; i++) {
		document_add(owners, NULL,
			     cells[i].zones ? json_object_new_uint64(cells[i].owner) : NULL);
		document_add_number(shares, NULL,
				    divide_up(cells[i].live * 100,
					      min_u64(each, zones - i * each) * ZONE_ALL_LIVE));
	}
}

static int draw(json_object *report, const struct known_pool *known, uint64_t cells_wanted)
{
	json_object *const devices = document_add_array(report, "devices");
	struct chart chart = { .owners = document_add_array(report, "owners") };
	uint32_t count = 0;

	pool_reports_add_devices(devices, known);
	if (!chart.owners || !document_length(devices))
		return -ENOMEM;
	chart.cells_per_device = min_u64(cells_wanted, MAX_POOL_CELLS / document_length(devices));
	document_for_each(device, devices)
		chart.zones_per_cell[count++] =
			divide_up(document_number(device, "zones"), chart.cells_per_device);
	chart.cells = calloc(MAX_POOL_CELLS, sizeof(*chart.cells));
	if (!chart.cells)
		return -ENOMEM;
	pool_visit_zones(known->pool, &(struct pool_zone_visitor){ take_owner, take_zone, &chart });
	settle_owner(&chart);
	for (uint32_t i = 0; i < count; i++)
		add_cells(document_at(devices, i), &chart, i);
	free(chart.cells);
	return 0;
}

int command_pool_map(struct call *call)
{
	struct known_pool *known;
	const int result = registry_find_running(call->request.pool, &known, &call->error);

	if (result)
		return result;
	call->result = json_object_new_object();
	document_add_text(call->result, "name", known->name);
	return draw(call->result, known, call->request.cells ?: DEFAULT_CELLS);
}
