#include "segment/stripe.h"

#include "runtime/platform.h"
#include "segment/erasure.h"
#include "segment/health.h"

static void reserve_blocks(uint8_t **buffer, size_t *blocks, size_t needed)
{
	if (needed <= *blocks)
		return;
	platform_free(*buffer);
	*blocks = needed + needed / 4;
	*buffer = wait_allocate_blocks(*blocks);
}

struct workspace *stripes_take_workspace(struct store *store, size_t scratch_blocks)
{
	struct list *const link = list_pop(&store->workspaces);
	struct workspace *const workspace = link ? CONTAINER_OF(link, struct workspace, link)
						 : wait_allocate(sizeof(*workspace));

	reserve_blocks(&workspace->scratch, &workspace->scratch_blocks, scratch_blocks);
	return workspace;
}

void stripes_return_workspace(struct store *store, struct workspace *workspace)
{
	list_append(store->workspaces.next, &workspace->link);
}

void stripes_free_workspaces(struct store *store)
{
	struct list *link;

	while ((link = list_pop(&store->workspaces))) {
		struct workspace *const workspace = CONTAINER_OF(link, struct workspace, link);

		platform_free(workspace->scratch);
		platform_free(workspace->parity);
		platform_free(workspace->vectors);
		platform_free(workspace);
	}
}

uint32_t stripes_batch_blocks(const struct store *store, const struct shape *shape)
{
	const uint32_t stripe = shape_stripe_blocks(shape);
	const uint32_t most = min_u32(store->batch_blocks, STRIPES_MAX_ROWS * shape->parity.data);

	return max_u32(stripe, (uint32_t)round_down(most, stripe));
}

void stripes_make_header(const struct store *store, const struct shape *shape, uint32_t column,
			 void *block)
{
	const struct block_address address =
		store_address(store, NULL, shape->columns[column].zone);

	header_encode(shape, column, block);
	block_seal(block, BLOCK_HEADER, &address);
}

/* One write, as rows by columns. */
struct grid {
	const struct shape *shape;
	struct workspace *workspace;
	uint32_t rows;
	uint32_t parity_blocks;
};

static uint8_t *block_at(const struct grid *grid, uint32_t column, uint32_t row)
{
	const uint32_t data = grid->shape->parity.data;

	if (data == 1)
		return (uint8_t *)grid->workspace->blocks[row];
	if (column < data)
		return (uint8_t *)
			grid->workspace->blocks[shape_position_at(grid->shape, column, row)];
	return grid->workspace->parity + ((column - data) * grid->rows + row) * BLOCK_BYTES;
}

static void compute_parity(void *context, uint32_t first_row, uint32_t end_row)
{
	const struct grid *const grid = context;
	struct erasure erasure;
	uint8_t *blocks[MAX_WIDTH];

	erasure_prepare_encode(&erasure, grid->shape->parity);
	for (uint32_t row = first_row; row < end_row; row++) {
		for (uint32_t column = 0; column < parity_width(grid->shape->parity); column++)
			blocks[column] = block_at(grid, column, row);
		erasure_run(&erasure, blocks);
	}
}

static void add_block(struct device_io *io, struct iovec *vectors, uint8_t *block)
{
	const uint32_t used = io->vector_count;

	if (used && (uint8_t *)vectors[used - 1].iov_base + vectors[used - 1].iov_len == block)
		vectors[used - 1].iov_len += BLOCK_BYTES;
	else
		vectors[io->vector_count++] = (struct iovec){ block, BLOCK_BYTES };
	io->count++;
}

static void prepare_column(struct store *store, const struct grid *grid, uint32_t column,
			   uint32_t first_row, struct iovec *vectors, struct device_io *io)
{
	const struct shape *const shape = grid->shape;

	*io = (struct device_io){
		.operation = DEVICE_WRITE,
		.zone = shape->columns[column].zone,
		.offset_blocks = first_row ? shape->header_rows + first_row : 0,
		.vectors = vectors,
	};
	if (!first_row) {
		uint8_t *const header =
			grid->workspace->parity + (grid->parity_blocks + column) * BLOCK_BYTES;

		stripes_make_header(store, shape, column, header);
		for (uint32_t row = 0; row < shape->header_rows; row++)
			add_block(io, vectors, row ? store->zero_block : header);
	}
	for (uint32_t row = 0; row < grid->rows; row++)
		add_block(io, vectors, block_at(grid, column, row));
}

/* After a failed write, the zone's state is read again rather than assumed. */
static void examine_failure(struct store *store, struct segment *segment, uint32_t column,
			    int result)
{
	struct member *const member = store_column_member(store, &segment->shape, column);
	const uint32_t zone = segment->shape.columns[column].zone;
	struct zone_report report;

	if (result == -ENODEV || member_report_zone(member, zone, &report) ||
	    !(member->zones[zone] & ZONE_RETIRED)) {
		health_note(member, DEVICE_WRITE, result);
		return;
	}
	member->errors.writes++;
	health_note_damage(store, segment, column);
}

static int write_columns(struct store *store, struct segment *segment, const struct grid *grid,
			 uint32_t first_row)
{
	const uint32_t width = parity_width(segment->shape.parity);
	struct iovec *vectors = grid->workspace->vectors;
	struct countdown countdown = { 0 };
	struct device_io ios[MAX_WIDTH];
	int result = 0;

	for (uint32_t column = 0; column < width; column++) {
		struct member *const member = store_column_member(store, &segment->shape, column);

		ios[column].result = 0;
		if (!member)
			continue;
		prepare_column(store, grid, column, first_row, vectors, &ios[column]);
		vectors += ios[column].vector_count;
		member->zones[ios[column].zone] &= ~ZONE_BLANK;
		device_start(member->device, &ios[column], &countdown);
	}
	countdown_wait(&countdown);
	for (uint32_t column = 0; column < width; column++) {
		struct member *const member = store_column_member(store, &segment->shape, column);

		if (ios[column].result) {
			result = -EIO;
			examine_failure(store, segment, column, ios[column].result);
		} else if (member) {
			health_note(member, DEVICE_WRITE, 0);
		}
	}
	return result;
}

int stripes_write(struct store *store, struct segment *segment, struct workspace *workspace,
		  uint32_t position, uint32_t count)
{
	const struct shape *const shape = &segment->shape;
	const uint32_t width = parity_width(shape->parity);
	struct grid grid = { .shape = shape, .workspace = workspace };

	while (count % shape_stripe_blocks(shape))
		workspace->blocks[count++] = store->zero_block;
	ASSERT(position % shape_stripe_blocks(shape) == 0 &&
	       position + count <= shape_blocks(shape));
	grid.rows = count / shape->parity.data;
	grid.parity_blocks = shape->parity.data > 1 ? grid.rows * shape->parity.redundancy : 0;
	reserve_blocks(&workspace->parity, &workspace->parity_blocks, grid.parity_blocks + width);
	workspace->vectors =
		wait_grow(workspace->vectors, &workspace->vector_capacity,
			  (size_t)(grid.rows + shape->header_rows) * width, sizeof(struct iovec));
	if (grid.parity_blocks)
		platform_spread(compute_parity, &grid, grid.rows, width * BLOCK_BYTES);
	if (segment->broken || store->halted ||
	    write_columns(store, segment, &grid, shape_row_of(shape, position)))
		segment->broken = true;
	return segment->broken ? -EIO : 0;
}
