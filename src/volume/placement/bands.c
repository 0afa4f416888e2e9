#include "volume/placement/bands.h"

#include "runtime/work.h"

#define WHOLE (UINT64_C(1) << 24)

/* Hot blocks are written so many times as often as the mean, and so die before they are cleaned. */
#define HOT_RATE 8
/* Their stream costs each batch another summary, and is not opened for less than this share. */
#define LEAST_HOT_WRITES (WHOLE / 16)
/* A band costs the empty part of its open segment, and must save more than that. */
#define BAND_COST (WHOLE / 1024)

/* Where a band may start. */
static const uint16_t edges[] = { 0,  1,  2,  3,  4,  5,  6,  7,  8,  10,  12,	14,  16,
				  20, 24, 28, 32, 40, 48, 64, 80, 96, 128, 160, 192, COUNT_VALUES };
#define LAST_EDGE ((uint32_t)ARRAY_COUNT(edges) - 1)

/* Of all blocks and all writes, those below each edge. */
struct shares {
	uint64_t blocks[LAST_EDGE + 1], writes[LAST_EDGE + 1];
};

static void accumulate(const uint64_t by_count[COUNT_VALUES], uint64_t below[LAST_EDGE + 1])
{
	uint64_t sum = 0;

	for (uint32_t edge = 0, count = 0; edge <= LAST_EDGE; edge++) {
		while (count < edges[edge])
			sum += by_count[count++];
		below[edge] = sum;
	}
	for (uint32_t edge = 0; edge <= LAST_EDGE; edge++)
		below[edge] = below[edge] * WHOLE / max_u64(sum, 1);
}

/* The edge above which the writes most exceed what makes blocks hot. */
static uint32_t find_hot_edge(const struct shares *shares)
{
	uint32_t best = LAST_EDGE;
	int64_t most = LEAST_HOT_WRITES;

	for (uint32_t edge = 1; edge < LAST_EDGE; edge++) {
		const int64_t excess =
			(int64_t)(shares->writes[LAST_EDGE] - shares->writes[edge]) -
			(int64_t)(shares->blocks[LAST_EDGE] - shares->blocks[edge]) * HOT_RATE;

		if (excess > most) {
			most = excess;
			best = edge;
		}
	}
	return best;
}

static uint64_t square_root(uint64_t value)
{
	uint64_t root = value ? UINT64_C(1) << (65 - __builtin_clzll(value)) / 2 : 0;

	while (root && value / root < root)
		root = (root + value / root) / 2;
	return root;
}

/*
 * N blocks that take W of the writes, and have S of the spare room, cause about W * N / 2S of
 * copying. Cleaning shares the room out so that the sum is least, and that is then in proportion to
 * the square of the sum of these.
 */
static uint64_t cost_of_band(const struct shares *shares, uint32_t from, uint32_t to)
{
	work_count(1);
	return BAND_COST + square_root((shares->blocks[to] - shares->blocks[from]) *
				       (shares->writes[to] - shares->writes[from]));
}

/* The cheapest way to divide all that lies below an edge. */
struct division {
	uint64_t cost;
	struct bands bands;
};

struct bands bands_fit(const struct tallies *tallies)
{
	struct division best[LAST_EDGE + 1];
	struct shares shares;

	accumulate(tallies->blocks, shares.blocks);
	accumulate(tallies->writes, shares.writes);

	/* Hot blocks seldom survive, and those that do join the last band. */
	const uint32_t end = find_hot_edge(&shares);

	for (uint32_t to = 0; to <= end; to++)
		best[to] = (struct division){ cost_of_band(&shares, 0, to), { .count = 1 } };
	/* Each pass allows one more band. It goes down, and so builds only on the pass before. */
	for (uint32_t pass = 1; pass < MOST_BANDS; pass++) {
		for (uint32_t to = end; to > 1; to--) {
			for (uint32_t from = 1; from < to; from++) {
				const uint64_t cost =
					best[from].cost + cost_of_band(&shares, from, to);

				if (cost >= best[to].cost)
					continue;
				best[to] = (struct division){ cost, best[from].bands };
				best[to].bands.starts[best[to].bands.count++] = edges[from];
			}
		}
	}
	best[end].bands.hot_start = edges[end];
	return best[end].bands;
}

void bands_halve(struct bands *bands)
{
	for (uint32_t band = 0; band < bands->count; band++)
		bands->starts[band] = (bands->starts[band] + 1) / 2;
	if (bands->hot_start < COUNT_VALUES)
		bands->hot_start = (bands->hot_start + 1) / 2;
}
