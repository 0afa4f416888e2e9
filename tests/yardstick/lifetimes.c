/* What small overwrites cost on one drive with no cache or parity, and where every byte goes. */
#include <stdlib.h>
#include <string.h>

#include "../sim/world.h"
#include "../tools/pattern.h"
#include "yardstick.h"

#define FULL_PERCENT 80
#define DEPTH 32
#define MOST_VOLUMES 16
/* A round is as many writes as the volumes hold blocks. */
#define SETTLING_ROUNDS 2
#define VARIED_PATTERN "zipfwrite:0.99"
#define TOLERANCE 1.05

struct trial {
	const char *pattern;
	uint32_t volumes;
	uint64_t volume_bytes;
	uint64_t gap_ns; /* of the load */
	bool shifts;
};

struct account {
	struct tally drive;
	struct pool_stats pool;
	uint64_t framed_blocks[BLOCK_TYPES];
};

static struct account take_account(void)
{
	struct account account = { .drive = box_tally(DEVICE_ZNS) };

	pool_get_stats(box.pool, &account.pool);
	for (enum block_type type = 0; type < BLOCK_TYPES; type++)
		account.framed_blocks[type] = box.drives->framed_blocks[type];
	return account;
}

static double framed_bytes(const struct account *before, const struct account *after,
			   enum block_type first, enum block_type last)
{
	uint64_t blocks = 0;

	for (enum block_type type = first; type <= last; type++)
		blocks += after->framed_blocks[type] - before->framed_blocks[type];
	return (double)(blocks * BLOCK_BYTES);
}

static void report(const struct account *before, const struct account *after, double target)
{
	const double user =
		(double)(after->pool.user_bytes_written - before->pool.user_bytes_written);
	const double written = (double)(after->drive.written_bytes - before->drive.written_bytes);
	const double padded = (double)(after->drive.padded_bytes - before->drive.padded_bytes);
	const double cleaned = (double)(after->pool.cleaned_bytes - before->pool.cleaned_bytes);
	const double framed = framed_bytes(before, after, BLOCK_INVALID + 1, BLOCK_TYPES - 1);
	const double summaries = framed_bytes(before, after, BLOCK_SUMMARY, BLOCK_SUMMARY);
	const double ends = framed_bytes(before, after, BLOCK_HEADER, BLOCK_FOOTER) - summaries;

	yardstick_at_most("device bytes for each of the user's", (written + padded) / user, target,
			  "");
	yardstick_at_most("  the user's own", (written - cleaned - framed) / user, NO_LIMIT, "");
	yardstick_at_most("  cleaning", cleaned / user, NO_LIMIT, "");
	yardstick_at_most("  summaries", summaries / user, NO_LIMIT, "");
	yardstick_at_most("  headers, footers and padding", (ends + padded) / user, NO_LIMIT, "");
	yardstick_at_most("  checkpoints", (framed - summaries - ends) / user, NO_LIMIT, "");
}

static void run_rounds(struct load *load, uint32_t rounds)
{
	load->total_bytes = rounds * load->pattern->blocks * BLOCK_BYTES;
	load_run(load);
}

static uint32_t settling_rounds(void)
{
	const char *const text = getenv("SHALE_ROUNDS");
	const uint32_t rounds = text ? (uint32_t)strtoul(text, NULL, 10) : SETTLING_ROUNDS;

	EXPECT(rounds, "SHALE_ROUNDS must be a number above 0");
	return rounds;
}

static void measure(const struct box_design *design, const struct trial *trial, double target)
{
	const struct shelf *const shelf = design->shelves;
	const uint64_t bytes =
		round_down((uint64_t)shelf->zones * shelf->zone_mib * MIB * FULL_PERCENT / 100,
			   MOST_VOLUMES * MIB);
	struct volume *volumes[MOST_VOLUMES];
	struct pattern pattern;
	struct load load = { volumes,
			     trial->volumes,
			     REQUEST_WRITE,
			     .request_bytes = BLOCK_BYTES,
			     .depth = DEPTH,
			     .pattern = &pattern,
			     .gap_ns = trial->gap_ns };

	EXPECT(pattern_init(&pattern, trial->pattern, bytes / BLOCK_BYTES), "no such pattern");
	srand48(1);
	box_create(design);
	for (uint32_t i = 0; i < trial->volumes; i++)
		volumes[i] = box_add_volume(shelf->kind, NULL, trial->volume_bytes);
	for (uint32_t i = 0; i < trial->volumes; i++)
		yardstick_fill(&volumes[i], 1, bytes / trial->volumes);
	run_rounds(&load, settling_rounds());
	if (trial->shifts) {
		load.first_byte = bytes / 3;
		run_rounds(&load, settling_rounds());
	}

	const struct account before = take_account();

	run_rounds(&load, 1);

	const struct account after = take_account();

	report(&before, &after, target);
	box_dismantle();
}

static double target_of(const char *pattern)
{
	static const struct {
		const char *pattern;
		double target;
	} targets[] = { { "randwrite", 3.25 },
			{ "zipfwrite:0.8", 2.6 },
			{ "zipfwrite:0.99", 1.9 },
			{ "zipfwrite:1.2", 1.3 } };

	for (size_t i = 0; i < ARRAY_COUNT(targets); i++)
		if (!strcmp(targets[i].pattern, pattern))
			return targets[i].target;
	return NO_LIMIT;
}

static void measure_plain(const struct box_design *design, const char *pattern)
{
	measure(design, &(struct trial){ pattern, 1, .volume_bytes = 1024 * GIB },
		target_of(pattern));
}

/* SHALE_PATTERN names another of nbd-load's patterns. */
static void measure_varied(const struct box_design *design, struct trial trial)
{
	trial.pattern = getenv("SHALE_PATTERN") ?: VARIED_PATTERN;
	trial.volumes = trial.volumes ?: 1;
	trial.volume_bytes = trial.volume_bytes ?: 1024 * GIB;

	const double target = target_of(trial.pattern);

	measure(design, &trial, target == NO_LIMIT ? NO_LIMIT : target * TOLERANCE);
}

void yardstick_lifetimes_uniform(const struct box_design *design)
{
	measure_plain(design, "randwrite");
}

void yardstick_lifetimes_mild(const struct box_design *design)
{
	measure_plain(design, "zipfwrite:0.8");
}

void yardstick_lifetimes_skewed(const struct box_design *design)
{
	measure_plain(design, "zipfwrite:0.99");
}

void yardstick_lifetimes_steep(const struct box_design *design)
{
	measure_plain(design, "zipfwrite:1.2");
}

void yardstick_lifetimes_volumes(const struct box_design *design)
{
	measure_varied(design,
		       (struct trial){ .volumes = MOST_VOLUMES, .volume_bytes = 16384 * GIB });
}

void yardstick_lifetimes_trickle(const struct box_design *design)
{
	measure_varied(design, (struct trial){ .gap_ns = 20 * MICROSECOND_NS });
}

void yardstick_lifetimes_shift(const struct box_design *design)
{
	measure_varied(design, (struct trial){ .shifts = true });
}
