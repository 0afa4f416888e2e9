#include "volume/placement/lifetime_model.h"

/* A round is as many writes as there are counted blocks. */
#define FITS_A_ROUND 16
#define LEAST_WRITES_A_FIT 2048
#define MOST_REMEMBERED_ROUNDS 16

/* The workload has shifted once this share of all writes has gone over to lower counts. */
#define SHIFT_PERCENT 12
#define HALVINGS_AT_A_SHIFT 2

static uint64_t sum_of(const uint64_t by_count[COUNT_VALUES])
{
	uint64_t sum = 0;

	for (uint32_t count = 0; count < COUNT_VALUES; count++)
		sum += by_count[count];
	return sum;
}

/* While a workload lasts, counts rise. So the share of writes to those below any one only falls. */
static bool has_shifted(const struct tallies *before, const struct tallies *now)
{
	const uint64_t all_before = sum_of(before->writes), all_now = sum_of(now->writes);
	uint64_t below_before = 0, below_now = 0;

	for (uint32_t count = 0; all_before && count < COUNT_VALUES; count++) {
		below_before += before->writes[count];
		below_now += now->writes[count];
		if (100 * below_now / all_now > 100 * below_before / all_before + SHIFT_PERCENT)
			return true;
	}
	return false;
}

static void forget(struct lifetime_model *model, uint32_t halvings)
{
	for (; halvings; halvings--) {
		write_counts_halve(&model->counts);
		model->remembered_writes /= 2;
		bands_halve(&model->bands);
	}
	model->last_fit = model->counts.tallies;
}

void lifetime_model_fit(struct lifetime_model *model, uint64_t live_blocks)
{
	struct write_counts *const counts = &model->counts;
	const uint64_t round_blocks = max_u64(min_u64(write_counts_blocks(counts), live_blocks), 1);
	struct tallies mean = counts->tallies;

	model->fit_at = counts->clock + max_u64(round_blocks / FITS_A_ROUND, LEAST_WRITES_A_FIT);
	if (sum_of(mean.writes) < LEAST_WRITES_A_FIT / 2)
		return;
	/* Blocks have passed from count to count as those writes came. Sheets cover holes too. */
	for (uint32_t count = 1; count < COUNT_VALUES; count++)
		mean.blocks[count] = (mean.blocks[count] + model->last_fit.blocks[count]) / 2;
	mean.blocks[0] = 0;
	mean.blocks[0] = round_blocks - min_u64(round_blocks, sum_of(mean.blocks));
	model->bands = bands_fit(&mean);
	model->remembered_writes += sum_of(mean.writes);
	if (has_shifted(&model->last_fit, &counts->tallies))
		forget(model, HALVINGS_AT_A_SHIFT);
	else if (model->remembered_writes >= MOST_REMEMBERED_ROUNDS * round_blocks)
		forget(model, 1);
	else
		model->last_fit = counts->tallies;
	write_counts_clear_writes(counts);
}

void lifetime_model_free(struct lifetime_model *model)
{
	write_counts_free(&model->counts);
}
