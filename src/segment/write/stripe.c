#include "segment/write/stripe.h"

#include <string.h>

#include "format/order.h"
#include "runtime/platform.h"
#include "segment/erasure.h"
#include "store/health.h"

/* A zone gets no faster with more appends in flight than this, and slower with smaller ones. */
#define MOST_APPENDS 4
#define LEAST_APPEND_ROWS 2

_Static_assert(ORDER_GROUP_ROWS <= MOST_APPENDS * DEVICE_MAX_APPEND_BLOCKS, "a group fits");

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
	struct list *const link = list_pop(&store_segments(store)->workspaces);
	struct workspace *const workspace = link ? CONTAINER_OF(link, struct workspace, link)
						 : wait_allocate(sizeof(*workspace));

	reserve_blocks(&workspace->scratch, &workspace->scratch_blocks, scratch_blocks);
	workspace->fua = false;
	return workspace;
}

void stripes_return_workspace(struct store *store, struct workspace *workspace)
{
	list_append(store_segments(store)->workspaces.next, &workspace->link);
}

void stripes_free_workspaces(struct store *store)
{
	struct list *link;

	while ((link = list_pop(&store_segments(store)->workspaces))) {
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
	const uint32_t most =
		min_u32(store_batch_blocks(store), STRIPES_MAX_ROWS * shape->parity.data);

	return max_u32(stripe, (uint32_t)round_down(most, stripe));
}

/* Recovery stops at a gap, so a record is durable only if all before it are. */
bool stripes_can_take_fua(struct store *store, const struct segment *segment)
{
	const struct shape *const shape = &segment->shape;

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct member *const member = store_column_member(store, shape, column);

		if (member && !(member_working(member) && member_device(member)->geometry.fua))
			return false;
	}
	return !shape->appended && segment_is_recent(segment) && !segment_needs_flush(segment);
}

void stripes_make_header(const struct store *store, const struct header *header, void *block)
{
	const struct block_address address =
		store_address(store, NULL, header->shape.columns[header->column].zone);

	header_encode(header, block);
	block_seal(block, BLOCK_HEADER, &address);
}

/* One write, as rows by columns. */
struct grid {
	const struct shape *shape;
	struct workspace *workspace;
	const uint8_t *const *blocks;
	uint32_t first_row, rows; /* where it goes in the zones */
	uint32_t parity_blocks;
};

/* Rows of a grid that go to each member in one command. */
struct slice {
	uint32_t row, rows;
	struct device_io ios[MAX_WIDTH];
};

static uint8_t *block_at(const struct grid *grid, uint32_t column, uint32_t row)
{
	const uint32_t data = grid->shape->parity.data;

	if (data == 1)
		return (uint8_t *)grid->blocks[row];
	if (column < data)
		return (uint8_t *)grid->blocks[shape_position_at(grid->shape, column, row)];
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

static uint32_t due_offset(const struct grid *grid, const struct slice *slice)
{
	const uint32_t row = grid->first_row + slice->row;

	return row ? grid->shape->header_rows + row : 0;
}

static void prepare_column(struct store *store, const struct grid *grid, struct slice *slice,
			   uint32_t column, struct iovec *vectors)
{
	const struct shape *const shape = grid->shape;
	struct device_io *const io = &slice->ios[column];

	*io = (struct device_io){
		.operation = DEVICE_WRITE,
		.append = shape->appended,
		.fua = grid->workspace->fua,
		.zone = shape->columns[column].zone,
		.offset_blocks = shape->appended ? 0 : due_offset(grid, slice),
		.vectors = vectors,
	};
	if (!due_offset(grid, slice)) {
		uint8_t *const header =
			grid->workspace->parity + (grid->parity_blocks + column) * BLOCK_BYTES;

		stripes_make_header(store, &(struct header){ column, *shape, 0 }, header);
		for (uint32_t row = 0; row < shape->header_rows; row++)
			add_block(io, vectors, row ? store_zero_block(store) : header);
	}
	for (uint32_t row = slice->row; row < slice->row + slice->rows; row++)
		add_block(io, vectors, block_at(grid, column, row));
}

/* After a failed write, the zone's state is read again rather than assumed. */
static void examine_failure(struct store *store, struct segment *segment, uint32_t column,
			    int result)
{
	struct member *const member = store_column_member(store, &segment->shape, column);
	const uint32_t zone = segment->shape.columns[column].zone;
	struct zone_report report = { .condition = ZONE_ACTIVE };

	/* A drive that refuses appends has withdrawn them, and is none the worse. */
	if (result == -EOPNOTSUPP && segment->shape.appended)
		return;
	if (result == -ENODEV || member_report_zone(member, zone, &report) ||
	    !member_zone_is(member, zone, ZONE_RETIRED)) {
		health_note(member, DEVICE_WRITE, result);
		if (report.condition == ZONE_EMPTY)
			member_release_slot(member, zone);
		return;
	}
	member_count_errors(member, (struct member_errors){ .writes = 1 });
	segment_note_damage(store, segment, column);
}

/*
 * The first error of a column's commands. They must have landed side by side where they were due:
 * a drive whose pointer has moved takes an append all the same.
 */
static int column_result(const struct grid *grid, const struct slice *slices, uint32_t count,
			 uint32_t column)
{
	uint32_t offset = due_offset(grid, &slices[0]);

	for (uint32_t i = 0; i < count; i++)
		if (slices[i].ios[column].result)
			return slices[i].ios[column].result;
	for (uint32_t step = 0; step < count; step++) {
		const struct slice *next = slices;

		while (next < slices + count && next->ios[column].offset_blocks != offset)
			next++;
		if (next == slices + count)
			return -EIO;
		offset += next->ios[column].count;
	}
	return 0;
}

/* Has consecutive slices in flight together. After an error the segment is broken. */
static int write_slices(struct store *store, struct segment *segment, const struct grid *grid,
			struct slice *slices, uint32_t count)
{
	const uint32_t width = parity_width(segment->shape.parity);
	struct iovec *vectors = grid->workspace->vectors;
	struct countdown countdown = { 0 };

	segment->broken |= store_halted(store) != 0;
	if (segment->broken)
		return -EIO;
	for (uint32_t column = 0; column < width; column++) {
		struct member *const member = store_column_member(store, &segment->shape, column);

		for (struct slice *slice = slices; member && slice < slices + count; slice++) {
			prepare_column(store, grid, slice, column, vectors);
			vectors += slice->ios[column].vector_count;
			member_begin_write(member, slice->ios[column].zone,
					   slice->ios[column].count);
			device_start(member_device(member), &slice->ios[column], &countdown);
		}
	}
	countdown_wait(&countdown);
	for (uint32_t column = 0; column < width; column++) {
		struct member *const member = store_column_member(store, &segment->shape, column);
		const int result = member ? column_result(grid, slices, count, column) : 0;

		if (result) {
			segment->broken = true;
			examine_failure(store, segment, column, result);
		} else if (member) {
			health_note(member, DEVICE_WRITE, 0);
		}
	}
	return segment->broken ? -EIO : 0;
}

/* Pads the workspace's blocks, leaves out `skipped` at their start, and computes the parity. */
static struct grid make_grid(struct store *store, const struct shape *shape,
			     struct workspace *workspace, uint32_t position, uint32_t count,
			     uint32_t skipped)
{
	const uint32_t width = parity_width(shape->parity);
	struct grid grid = { .shape = shape,
			     .workspace = workspace,
			     .blocks = workspace->blocks + skipped,
			     .first_row = shape_row_of(shape, position) };

	while (count % shape_stripe_blocks(shape))
		workspace->blocks[count++] = store_zero_block(store);
	ASSERT(position % shape_stripe_blocks(shape) == 0 &&
	       position + count <= shape_blocks(shape));
	grid.rows = (count - skipped) / shape->parity.data;
	grid.parity_blocks = shape->parity.data > 1 ? grid.rows * shape->parity.redundancy : 0;
	reserve_blocks(&workspace->parity, &workspace->parity_blocks, grid.parity_blocks + width);
	workspace->vectors =
		wait_grow(workspace->vectors, &workspace->vector_capacity,
			  (size_t)(grid.rows + shape->header_rows) * width, sizeof(struct iovec));
	if (grid.parity_blocks)
		platform_spread(compute_parity, &grid, grid.rows, width * BLOCK_BYTES);
	return grid;
}

int stripes_write(struct store *store, struct segment *segment, struct workspace *workspace,
		  uint32_t position, uint32_t count)
{
	const struct shape *const shape = &segment->shape;
	const struct grid grid = make_grid(store, shape, workspace, position, count, 0);
	/* A zone takes one kind of write, so an appended one is kept in order by waiting. */
	const uint32_t most =
		shape->appended ? DEVICE_MAX_APPEND_BLOCKS - shape->header_rows : grid.rows;
	struct slice slice;
	int result = 0;

	for (slice.row = 0; slice.row < grid.rows && !result; slice.row += most) {
		slice.rows = min_u32(most, grid.rows - slice.row);
		result = write_slices(store, segment, &grid, &slice, 1);
	}
	return result;
}

static uint32_t group_rows(const struct shape *shape, uint32_t count)
{
	return (uint32_t)divide_up(count, shape->parity.data);
}

/* How many appends a group has in flight. The zone's header must come first, and goes with one. */
static uint32_t group_appends(const struct shape *shape, uint32_t position, uint32_t count)
{
	const uint32_t most = (group_rows(shape, count) - 1) / LEAST_APPEND_ROWS;

	return position ? (uint32_t)clamp_u64(most, 1, MOST_APPENDS) : 1;
}

/* The grid lacks the group's first row. A column with no member gets the order of submission. */
static void tabulate(const struct grid *grid, const struct slice *slice, uint8_t *table)
{
	const struct shape *const shape = grid->shape;
	const uint32_t width = parity_width(shape->parity);

	for (uint32_t column = 0; column < width; column++) {
		const uint32_t offset = shape->columns[column].slot == SLOT_NONE
						? due_offset(grid, slice)
						: slice->ios[column].offset_blocks;
		const uint8_t byte = order_byte(due_offset(grid, slice) + 1, offset);

		for (uint32_t row = slice->row; row < slice->row + slice->rows; row++)
			table[(row + 1) * width + column] = byte;
	}
}

int stripes_begin_group(struct store *store, struct segment *segment, struct workspace *workspace,
			uint32_t position, uint32_t count, uint8_t *table)
{
	const struct shape *const shape = &segment->shape;
	const uint32_t width = parity_width(shape->parity);
	const uint32_t appends = group_appends(shape, position, count);
	struct slice slices[MOST_APPENDS];

	memset(table, ORDER_IN_PLACE, (size_t)group_rows(shape, count) * width);
	if (appends == 1)
		return 0;

	const struct grid grid =
		make_grid(store, shape, workspace, position, count, shape->parity.data);

	for (uint32_t i = 0; i < appends; i++) {
		const uint32_t row = grid.rows * i / appends;

		slices[i] =
			(struct slice){ .row = row, .rows = grid.rows * (i + 1) / appends - row };
	}
	if (write_slices(store, segment, &grid, slices, appends))
		return -EIO;
	memset(table, order_byte(0, grid.rows), width);
	for (uint32_t i = 0; i < appends; i++)
		tabulate(&grid, &slices[i], table);
	return 0;
}

int stripes_end_group(struct store *store, struct segment *segment, struct workspace *workspace,
		      uint32_t position, uint32_t count)
{
	const struct shape *const shape = &segment->shape;
	const uint32_t data = shape->parity.data;

	if (group_appends(shape, position, count) == 1)
		return stripes_write(store, segment, workspace, position, count);
	return stripes_write(store, segment, workspace,
			     position + (group_rows(shape, count) - 1) * data, data);
}
