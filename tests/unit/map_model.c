#include "map_model.h"

#define STRETCH_CELLS 4000

static uint32_t draw_longest_cell(struct model_layout layout)
{
	const uint32_t draw = random_below(layout.packed + layout.spread + layout.remote);

	if (draw < layout.packed)
		return 1;
	if (draw < layout.packed + layout.spread)
		return 48;
	return random_below(2) ? 4 * PAGE_DENSE_BLOCKS : 2 * (MAX_VOLUME_BLOCKS / MODEL_CELLS) / 3;
}

/* One cell in the middle takes up all the addresses that the others leave. */
void model_init(struct model *model, struct model_layout layout)
{
	uint32_t longest = 1;

	model->starts[0] = 0;
	for (uint32_t cell = 0; cell < MODEL_CELLS; cell++) {
		if (cell % STRETCH_CELLS == 0)
			longest = draw_longest_cell(layout);
		model->starts[cell + 1] = model->starts[cell] + 1 + random_below(longest);
	}

	const uint64_t left_over = MAX_VOLUME_BLOCKS - model->starts[MODEL_CELLS];

	for (uint32_t cell = MODEL_CELLS / 2; cell <= MODEL_CELLS; cell++)
		model->starts[cell] += left_over;
	model->starts[MODEL_CELLS + 1] = PAGE_ADDRESS_END;
	model_assign(model, (struct cells){ 0, MODEL_CELLS + 1 }, LOCATION_HOLE);
}

uint64_t model_blocks(const struct model *model, struct cells cells)
{
	return model->starts[cells.end] - model->starts[cells.first];
}

location_t model_lookup(const struct model *model, uint64_t address)
{
	uint32_t low = 0, high = MODEL_CELLS + 1;

	while (high - low > 1) {
		const uint32_t middle = (low + high) / 2;

		if (model->starts[middle] <= address)
			low = middle;
		else
			high = middle;
	}
	return location_after(model->locations[low], address - model->starts[low]);
}

void model_assign(struct model *model, struct cells cells, location_t location)
{
	for (uint32_t cell = cells.first; cell < cells.end; cell++)
		model->locations[cell] =
			location_after(location, model->starts[cell] - model->starts[cells.first]);
}

void model_move(struct model *model, struct cells cells, location_t from, location_t to)
{
	for (uint32_t cell = cells.first; cell < cells.end; cell++) {
		const uint64_t offset = model->starts[cell] - model->starts[cells.first];

		if (model->locations[cell] == location_after(from, offset))
			model->locations[cell] = location_after(to, offset);
	}
}
