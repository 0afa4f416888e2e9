#include "workload.h"

#include <string.h>

#include "compression.h"
#include "mixture.h"
#include "secrets.h"
#include "world.h"

#define MOST_MODELLED_BLOCKS 16384
#define MOST_READ_THROUGH_BLOCKS 4096

bool workload_has_volume(void)
{
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++)
		if (subjects[i].presence == VOLUME_PRESENT && !subjects[i].frozen)
			return true;
	return false;
}

uint32_t workload_pick_subject(bool or_snapshot)
{
	uint32_t found[CLIENT_VOLUMES], count = 0;

	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++)
		if (subjects[i].presence == VOLUME_PRESENT && (or_snapshot || !subjects[i].frozen))
			found[count++] = i;
	return count ? found[pick_below(count)] : 0;
}

struct parity workload_choose_parity(struct step *step)
{
	const uint32_t width = pick_between(1, min_u32(rig.narrowest_group, MAX_WIDTH));
	const uint32_t redundancy = pick_between(0, min_u32(width - 1, MAX_PARITY));
	struct parity parity;

	parity.data = (uint8_t)choose_between(step, "data", 1, MAX_WIDTH, width - redundancy);
	parity.redundancy = (uint8_t)choose_between(step, "redundancy", 0, MAX_PARITY, redundancy);
	client_note_parity(parity);
	return parity;
}

void workload_choose_handling(struct step *step, struct volume_design *design,
			      char cold_group[NAME_BYTES])
{
	static const char *const modes[] = { "log", "e-region" };
	static const char *const policies[][3] = { { "cost-benefit", "greedy", "fifo" },
						   { "min-assoc", "min-valid", "fifo" } };
	const struct pool_status *const status = rig_status();
	const uint32_t mode = CHOOSE_WORD(step, "mode", modes, pick_one_in(mixture.e_region_odds));

	design->mode = modes[mode];
	design->cleaning = policies[mode][CHOOSE_ANY(step, "cleaning", policies[mode])];
	design->cold_group = "none";
	if (status->group_count > 1)
		design->cold_after_seconds =
			(uint32_t)choose(step, "cold-after", pick_one_in(4) ? 0 : pick_scale(8));
	if (design->cold_after_seconds)
		design->cold_group = memcpy(
			cold_group, status->groups[status->group_count - 1].name, NAME_BYTES);
	TRACE("%s is to be %s, %s, with cold group %s", design->name, design->mode,
	      design->cleaning, design->cold_group);
}

static void choose_layout(struct step *step, struct subject *subject)
{
	const uint32_t blocks =
		choose_between(step, "blocks", 16, MOST_MODELLED_BLOCKS, mixture.volume_blocks);
	const uint32_t window =
		choose_between(step, "window", 0, blocks, pick_one_in(3) ? 4 * pick_scale(32) : 0);
	const uint64_t room = MAX_VOLUME_BLOCKS / (blocks / (window ?: blocks) + 1) / 2;

	client_lay_out(subject, blocks, window ?: blocks,
		       window ? choose(step, "gap", pick_below(room >> pick_below(20) ?: 1)) % room
			      : 0);
}

static uint32_t pick_vacancy(void)
{
	const uint32_t count =
		mixture.crowd ? CLIENT_FIRST_OF_CROWD + mixture.crowd : CLIENT_PLAIN_VOLUMES;
	const uint32_t first = (uint32_t)pick_below(count);

	for (uint32_t i = 0; i < count; i++) {
		const uint32_t index = (first + i) % count;

		if (subjects[index].presence == VOLUME_ABSENT &&
		    !client_is_offspring(&subjects[index]))
			return index;
	}
	return first;
}

void workload_create(struct step *step)
{
	static const char *const affinities[] = { "exclusive", "shared", "label", "auto" };
	struct subject *const subject =
		&subjects[choose_between(step, "volume", 0, CLIENT_VOLUMES - 1, pick_vacancy())];
	char group_name[NAME_BYTES], cold_group[NAME_BYTES];
	struct volume_design design = { .name = subject->name, .parity = rig.design.parity };
	struct wrapped_key wrapped;

	if (subject->presence != VOLUME_ABSENT || client_is_offspring(subject))
		return;
	choose_layout(step, subject);
	if (choose(step, "own-parity", pick_one_in(5)))
		design.parity = workload_choose_parity(step);
	if (!subject->base_bytes && choose(step, "reserve", pick_one_in(mixture.reserved_odds)))
		design.reserve = RESERVE_YES;
	design.affinity = affinities[CHOOSE_WORD(step, "affinity", affinities,
						 (uint32_t)pick_below(6) % 5 % 4)];
	workload_choose_handling(step, &design, cold_group);
	if (choose(step, "encrypt", pick_one_in(5)))
		design.wrapped_key = secrets_make_key(&wrapped);
	compression_pick(step, &design);

	const struct pool_status *const status = rig_status();
	const uint64_t index = choose(step, "group", pick_below(status->group_count));
	const struct pool_group_status *const group =
		&status->groups[design.cold_after_seconds ? 0 : index % status->group_count];

	if (group->size_bytes || design.cold_after_seconds)
		design.group = memcpy(group_name, group->name, NAME_BYTES);
	client_create(subject, &design, true);
}

void workload_remove(struct subject *subject, struct step *step)
{
	(void)step;
	client_remove(subject);
}

void workload_fill(struct subject *subject, struct step *step)
{
	(void)step;
	for (struct sector_span rest = { 0, subject->sectors }; rest.count;) {
		const struct sector_span span = client_clip(
			subject, (struct sector_span){ rest.first,
						       min_u32(rest.count, 128 * BLOCK_SECTORS) });

		if (client_write(subject, span, 0))
			return;
		rest.first += span.count;
		rest.count -= span.count;
	}
}

static struct sector_span pick_span(const struct subject *subject, uint32_t most_blocks)
{
	const uint32_t blocks = subject->sectors / BLOCK_SECTORS;
	const uint32_t among = pick_one_in(2) ? min_u32(blocks, mixture.hot_blocks) : blocks;
	struct sector_span span = { .first = (uint32_t)pick_below(among) * BLOCK_SECTORS };

	span.count = pick_scale(most_blocks) * BLOCK_SECTORS;
	if (pick_one_in(mixture.unaligned_odds)) {
		span.first += (uint32_t)pick_below(BLOCK_SECTORS);
		span.count -= (uint32_t)pick_below(BLOCK_SECTORS);
	}
	return span;
}

static struct sector_span choose_span(const struct subject *subject, struct step *step,
				      uint32_t most_blocks)
{
	struct sector_span span = pick_span(subject, most_blocks);

	span.first = choose_between(step, "first", 0, subject->sectors - 1, span.first);
	span.count = choose_between(step, "count", 1, subject->sectors - span.first, span.count);
	return span;
}

static struct sector_span choose_transfer(const struct subject *subject, struct step *step,
					  uint32_t most_blocks)
{
	return client_clip(subject, choose_span(subject, step, most_blocks));
}

static uint32_t choose_fua(struct step *step)
{
	return choose(step, "fua", pick_one_in(mixture.fua_odds)) ? REQUEST_FUA : 0;
}

void workload_read(struct subject *subject, struct step *step)
{
	client_read(subject, choose_transfer(subject, step, 32));
}

void workload_read_often(struct subject *subject, struct step *step)
{
	const struct sector_span span = choose_transfer(subject, step, 32);

	subject->in_flight++;
	for (uint32_t i = choose_between(step, "times", 3, 64, pick_between(3, 5));
	     i && subject->presence == VOLUME_PRESENT; i--)
		client_read(subject, span);
	subject->in_flight--;
}

/* A reader that goes through a volume in order has it read ahead. */
void workload_read_through(struct subject *subject, struct step *step)
{
	struct sector_span rest = choose_span(subject, step, MOST_READ_THROUGH_BLOCKS);
	const uint32_t each =
		choose_between(step, "each", 1, 128, 8U << pick_below(5)) * BLOCK_SECTORS;

	subject->in_flight++;
	while (rest.count && subject->presence == VOLUME_PRESENT) {
		const struct sector_span span = client_clip(
			subject, (struct sector_span){ rest.first, min_u32(rest.count, each) });

		client_read(subject, span);
		rest.first += span.count;
		rest.count -= span.count;
	}
	subject->in_flight--;
}

void workload_list(struct subject *subject, struct step *step)
{
	uint64_t allocated_bytes;

	client_map(subject, choose_span(subject, step, 256), &allocated_bytes);
}

void workload_write(struct subject *subject, struct step *step)
{
	const struct sector_span span = choose_transfer(subject, step, 3);

	client_write(subject, span, choose_fua(step));
}

void workload_write_much(struct subject *subject, struct step *step)
{
	const struct sector_span span = choose_transfer(subject, step, mixture.longest_blocks);

	client_write(subject, span, choose_fua(step));
}

void workload_write_on(struct subject *subject, struct step *step)
{
	struct sector_span span = pick_span(subject, mixture.longest_blocks);

	span.first = subject->cursor;
	span.count = choose_between(step, "count", 1, subject->sectors - span.first, span.count);
	span = client_clip(subject, span);
	subject->cursor = (span.first + span.count) % subject->sectors;
	client_write(subject, span, choose_fua(step));
}

static void hint(const struct subject *subject, const struct sector_span *spans, uint32_t count,
		 enum lifetime lifetime)
{
	struct pool_range ranges[2];
	struct error error;

	for (uint32_t i = 0; i < count; i++)
		ranges[i] = (struct pool_range){ client_offset(subject, spans[i].first),
						 (uint64_t)spans[i].count * SECTOR_BYTES };

	const int result =
		pool_hint_volume(rig.pool, subject->name, ranges, count, lifetime, &error);

	EXPECT(client_excuses(result), "a hint is refused: %s", error.text);
}

void workload_write_object(struct subject *subject, struct step *step)
{
	static const char *const hints[] = { "none", "short", "medium", "long" };
	struct sector_span spans[] = { choose_transfer(subject, step, CLIENT_MOST_BLOCKS),
				       pick_span(subject, 16) };
	const uint32_t hinted = CHOOSE_ANY(step, "hint", hints), flags = choose_fua(step);
	const uint32_t each = choose_between(step, "each", 1, 64, pick_scale(64)) * BLOCK_SECTORS;

	spans[1].first =
		choose_between(step, "also-first", 0, subject->sectors - 1, spans[1].first);
	spans[1].count = choose_between(step, "also-count", 0, subject->sectors - spans[1].first,
					pick_one_in(2) ? spans[1].count : 0);
	spans[1] = client_clip(subject, spans[1]);
	subject->in_flight++;
	if (hinted)
		hint(subject, spans, spans[1].count ? 2 : 1, (enum lifetime)(hinted - 1));
	for (const struct sector_span *span = spans; span < spans + ARRAY_COUNT(spans); span++)
		for (uint32_t done = 0; done < span->count && subject->presence == VOLUME_PRESENT;
		     done += each)
			client_write(subject,
				     (struct sector_span){ span->first + done,
							   min_u32(each, span->count - done) },
				     flags);
	subject->in_flight--;
}

void workload_write_zeroes(struct subject *subject, struct step *step)
{
	const struct sector_span span = choose_transfer(subject, step, mixture.longest_blocks);

	client_zero(subject, span, REQUEST_NO_HOLE | choose_fua(step));
}

void workload_trim(struct subject *subject, struct step *step)
{
	const struct sector_span span =
		choose_span(subject, step, pick_one_in(16) ? MOST_MODELLED_BLOCKS : 16);

	client_zero(subject, span, choose_fua(step));
}

void workload_scatter(struct subject *subject, struct step *step)
{
	const enum request_kind kind =
		choose(step, "trims", pick_one_in(3)) ? REQUEST_ZERO : REQUEST_WRITE;
	const uint32_t count =
		choose_between(step, "count", 1, 4096, pick_scale(mixture.most_scattered));

	client_scatter(subject, kind, count, choose(step, "pattern", pick_below(10000)));
}

void workload_flush(struct subject *subject, struct step *step)
{
	(void)step;
	client_flush(subject);
}

void workload_pause(struct step *step)
{
	rig_pause(choose_between(step, "us", 1, 1000000, pick_scale(2000)) * MICROSECOND_NS);
}

void workload_idle(struct step *step)
{
	rig_pause(choose_between(step, "ms", 1, 200000, pick_scale(20000)) * MILLISECOND_NS);
}
