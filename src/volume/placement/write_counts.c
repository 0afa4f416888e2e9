#include "volume/placement/write_counts.h"

#include <string.h>

#include "runtime/platform.h"

#define COUNT_BITS 8
#define LEAST_BUCKETS 16
#define MOST_BUCKETS (1 << 22)
/* The buckets are made once, so this bounds a search after `memory` has been raised. */
#define MOST_SHEETS_A_BUCKET 8

struct sheet {
	struct sheet *next; /* in its bucket */
	uint32_t volume, halvings;
	uint64_t number;
	uint64_t written_at; /* by the clock */
	struct list link;
	uint8_t counts[SHEET_BLOCKS]; /* as they were after so many halvings */
};

static struct sheet **bucket_of(const struct write_counts *counts, uint32_t volume, uint64_t number)
{
	return &counts->buckets[hash_u64((uint64_t)volume << 32 ^ number) &
				(counts->bucket_count - 1)];
}

static struct sheet *find_sheet(const struct write_counts *counts, uint32_t volume, uint64_t number)
{
	struct sheet *sheet = counts->buckets ? *bucket_of(counts, volume, number) : NULL;

	while (sheet && (sheet->number != number || sheet->volume != volume))
		sheet = sheet->next;
	return sheet;
}

static uint8_t count_in(const struct write_counts *counts, const struct sheet *sheet,
			uint32_t index)
{
	return sheet->counts[index] >> min_u32(counts->halvings - sheet->halvings, COUNT_BITS);
}

static struct sheet *next_to_go(const struct write_counts *counts)
{
	ASSERT(!list_empty(&counts->sheets));
	return CONTAINER_OF(counts->sheets.next, struct sheet, link);
}

static void drop_sheet(struct write_counts *counts, struct sheet *sheet)
{
	struct sheet **place = bucket_of(counts, sheet->volume, sheet->number);

	while (*place != sheet)
		place = &(*place)->next;
	*place = sheet->next;
	for (uint32_t index = 0; index < SHEET_BLOCKS; index++)
		counts->tallies.blocks[count_in(counts, sheet, index)]--;
	list_remove(&sheet->link);
	counts->sheet_count--;
	platform_free(sheet);
}

/* To replace sheets that are in use would leave none old enough to tell anything. */
static bool make_way(struct write_counts *counts)
{
	struct sheet *const sheet = next_to_go(counts);

	if (counts->clock - sheet->written_at > write_counts_blocks(counts)) {
		drop_sheet(counts, sheet);
		return true;
	}
	list_remove(&sheet->link);
	list_append(&counts->sheets, &sheet->link);
	return false;
}

static bool make_buckets(struct write_counts *counts, uint64_t most_sheets)
{
	counts->bucket_count = LEAST_BUCKETS;
	while (counts->bucket_count < min_u64(most_sheets / 2, MOST_BUCKETS))
		counts->bucket_count *= 2;
	counts->buckets = platform_allocate(counts->bucket_count * sizeof(struct sheet *));
	list_init(&counts->sheets);
	return counts->buckets != NULL;
}

static bool find_room(struct write_counts *counts, uint64_t most_sheets)
{
	const uint64_t searchable = (uint64_t)counts->bucket_count * MOST_SHEETS_A_BUCKET;

	if (!counts->buckets)
		return make_buckets(counts, most_sheets);
	return counts->sheet_count < min_u64(most_sheets, searchable) || make_way(counts);
}

/* NULL if there is no memory for it. */
static struct sheet *begin_sheet(struct write_counts *counts, uint32_t volume, uint64_t number,
				 uint64_t most_sheets)
{
	if (!most_sheets || !find_room(counts, most_sheets))
		return NULL;

	struct sheet **const bucket = bucket_of(counts, volume, number);
	struct sheet *const sheet = platform_allocate(sizeof(*sheet));

	if (!sheet)
		return NULL;
	*sheet = (struct sheet){ *bucket, volume, counts->halvings, .number = number };
	*bucket = sheet;
	list_append(&counts->sheets, &sheet->link);
	counts->sheet_count++;
	counts->tallies.blocks[0] += SHEET_BLOCKS;
	return sheet;
}

static void add_to_sheet(struct write_counts *counts, struct sheet *sheet, uint32_t first,
			 uint32_t blocks)
{
	if (sheet->halvings != counts->halvings)
		for (uint32_t index = 0; index < SHEET_BLOCKS; index++)
			sheet->counts[index] = count_in(counts, sheet, index);
	sheet->halvings = counts->halvings;
	sheet->written_at = counts->clock;
	for (uint8_t *count = &sheet->counts[first]; count < &sheet->counts[first + blocks];
	     count++) {
		counts->tallies.writes[*count]++;
		counts->tallies.blocks[*count]--;
		*count += *count < UINT8_MAX;
		counts->tallies.blocks[*count]++;
	}
}

void write_counts_note(struct write_counts *counts, const struct counted_write *write,
		       uint64_t most_bytes)
{
	const uint64_t most_sheets = most_bytes / (sizeof(struct sheet) + sizeof(struct sheet *));
	const uint64_t end = write->address + write->blocks;

	if (counts->sheet_count > most_sheets)
		drop_sheet(counts, next_to_go(counts));
	for (uint64_t address = write->address; address < end;) {
		const uint64_t number = address / SHEET_BLOCKS;
		const uint32_t first = address % SHEET_BLOCKS;
		const uint32_t blocks = (uint32_t)min_u64(end - address, SHEET_BLOCKS - first);
		struct sheet *sheet = find_sheet(counts, write->volume, number);

		if (!sheet && write->begins_sheets)
			sheet = begin_sheet(counts, write->volume, number, most_sheets);
		if (sheet || write->begins_sheets)
			counts->clock += blocks;
		if (sheet)
			add_to_sheet(counts, sheet, first, blocks);
		address += blocks;
	}
}

void write_counts_clear_writes(struct write_counts *counts)
{
	memset(counts->tallies.writes, 0, sizeof(counts->tallies.writes));
}

/* Each sheet catches up when it is next written. */
void write_counts_halve(struct write_counts *counts)
{
	for (uint32_t count = 1; count < COUNT_VALUES; count++) {
		counts->tallies.blocks[count / 2] += counts->tallies.blocks[count];
		counts->tallies.blocks[count] = 0;
	}
	write_counts_clear_writes(counts);
	counts->halvings++;
}

void write_counts_free(struct write_counts *counts)
{
	for (; counts->sheet_count; counts->sheet_count--)
		platform_free(CONTAINER_OF(list_pop(&counts->sheets), struct sheet, link));
	platform_free(counts->buckets);
	*counts = (struct write_counts){ 0 };
}

int write_counts_find(const struct write_counts *counts, uint32_t volume, uint64_t address)
{
	const struct sheet *const sheet = find_sheet(counts, volume, address / SHEET_BLOCKS);

	return sheet ? count_in(counts, sheet, address % SHEET_BLOCKS) : COUNT_UNKNOWN;
}

void write_counts_prefetch(const struct write_counts *counts, uint32_t volume, uint64_t address)
{
	const struct sheet *const likely =
		counts->buckets ? *bucket_of(counts, volume, address / SHEET_BLOCKS) : NULL;

	if (!likely)
		return;
	__builtin_prefetch(likely);
	__builtin_prefetch(&likely->counts[address % SHEET_BLOCKS]);
}
