#include "workload.h"

#include "faults.h"
#include "lineage.h"
#include "operator.h"
#include "runtime/wait.h"
#include "world.h"

#define MOST_USERS 32
#define MOST_MODELLED_BLOCKS 16384

static struct {
	uint32_t volume_blocks, longest_blocks, hot_blocks, most_scattered;
	uint32_t unaligned_odds, fua_odds;
	uint32_t steps_left, users;
	struct condition changed;
} workload;

static struct subject *find_subject(enum presence presence)
{
	struct subject *found[CLIENT_VOLUMES];
	uint32_t count = 0;

	for (uint32_t i = 0;
	     i < (presence == VOLUME_ABSENT ? CLIENT_PLAIN_VOLUMES : CLIENT_VOLUMES); i++)
		if (subjects[i].presence == presence)
			found[count++] = &subjects[i];
	return count ? found[draw_below(count)] : NULL;
}

static struct span draw_span(const struct subject *subject, uint32_t most_blocks)
{
	const uint32_t blocks = subject->sectors / BLOCK_SECTORS;
	const uint32_t among = one_in(2) ? min_u32(blocks, workload.hot_blocks) : blocks;
	struct span span = { .first = (uint32_t)draw_below(among) * BLOCK_SECTORS };

	span.count = draw_scale(most_blocks) * BLOCK_SECTORS;
	if (one_in(workload.unaligned_odds)) {
		span.first += (uint32_t)draw_below(BLOCK_SECTORS);
		span.count -= (uint32_t)draw_below(BLOCK_SECTORS);
	}
	span.count = min_u32(span.count, subject->sectors - span.first);
	return span;
}

static struct span draw_transfer(const struct subject *subject, uint32_t most_blocks)
{
	return client_clip(subject, draw_span(subject, most_blocks));
}

static uint32_t draw_fua(void)
{
	return one_in(workload.fua_odds) ? REQUEST_FUA : 0;
}

static void read_some(struct subject *subject)
{
	client_read(subject, draw_transfer(subject, 32));
}

static void write_little(struct subject *subject)
{
	const struct span span = draw_transfer(subject, 3);

	client_write(subject, span, draw_fua());
}

static void write_much(struct subject *subject)
{
	const struct span span = draw_transfer(subject, workload.longest_blocks);

	client_write(subject, span, draw_fua());
}

static void write_on(struct subject *subject)
{
	struct span span = draw_span(subject, workload.longest_blocks);

	span.first = subject->cursor;
	span = client_clip(subject, span);
	subject->cursor = (span.first + span.count) % subject->sectors;
	client_write(subject, span, draw_fua());
}

/* Hints an object of one or two ranges, and writes it in order, perhaps beside other writers. */
static void write_object(struct subject *subject)
{
	const struct span spans[] = { draw_transfer(subject, CLIENT_MOST_BLOCKS),
				      draw_transfer(subject, 16) };
	const uint32_t count = draw_between(1, 2), step = draw_scale(64) * BLOCK_SECTORS;
	struct pool_range ranges[2];
	struct error error;

	for (uint32_t i = 0; i < count; i++)
		ranges[i] = (struct pool_range){ client_offset(subject, spans[i].first),
						 (uint64_t)spans[i].count * SECTOR_BYTES };
	subject->in_flight++;
	if (!one_in(4)) {
		const int result =
			pool_hint_volume(rig.pool, subject->name, ranges, count,
					 (enum lifetime)draw_below(LIFETIME_LONG + 1), &error);

		EXPECT(client_excuses(result), "a hint is refused: %s", error.text);
	}
	for (uint32_t i = 0; i < count; i++)
		for (uint32_t done = 0;
		     done < spans[i].count && subject->presence == VOLUME_PRESENT; done += step)
			client_write(subject,
				     (struct span){ spans[i].first + done,
						    min_u32(step, spans[i].count - done) },
				     draw_fua());
	subject->in_flight--;
}

/* Often enough for the read cache to keep it, and for it to come up from a cold group. */
static void read_often(struct subject *subject)
{
	const struct span span = draw_transfer(subject, 32);

	subject->in_flight++;
	for (uint32_t i = draw_between(3, 5); i && subject->presence == VOLUME_PRESENT; i--)
		client_read(subject, span);
	subject->in_flight--;
}

static void trim(struct subject *subject)
{
	const struct span span = draw_span(subject, one_in(16) ? MOST_MODELLED_BLOCKS : 16);

	client_zero(subject, span, draw_fua());
}

static void write_zeroes(struct subject *subject)
{
	const struct span span = draw_transfer(subject, workload.longest_blocks);

	client_zero(subject, span, REQUEST_NO_HOLE | draw_fua());
}

static void scatter(struct subject *subject)
{
	const enum request_kind kind = one_in(3) ? REQUEST_ZERO : REQUEST_WRITE;

	client_scatter(subject, kind, draw_scale(workload.most_scattered));
}

static void flush(struct subject *subject)
{
	client_flush(subject);
}

static void list_extents(struct subject *subject)
{
	uint64_t allocated_bytes;

	client_map(subject, draw_span(subject, 256), &allocated_bytes);
}

static void pause_briefly(void)
{
	rig_pause(draw_scale(2000) * MICROSECOND_NS);
}

static void go_idle(void)
{
	rig_pause(draw_scale(20000) * MILLISECOND_NS);
}

void workload_add_volume(void)
{
	struct subject *const subject = find_subject(VOLUME_ABSENT);

	if (subject)
		client_create(subject, workload.volume_blocks, false);
}

static void remove_offspring(struct subject *subject)
{
	if (subject >= &subjects[CLIENT_PLAIN_VOLUMES])
		client_remove(subject);
}

/* An operation has one of the two functions. Each run scales the weights, and leaves some out. */
static const struct operation {
	uint32_t weight;
	enum {
		ORDINARY,
		RESHAPING,
		LAYERING,
		FAULT
	} class;
	void (*on_volume)(struct subject *subject);
	void (*on_pool)(void);
	bool on_snapshots; /* as well; others turn into reads there */
} operations[] = {
	{ 400, .on_volume = write_little },
	{ 150, .on_volume = write_much },
	{ 100, .on_volume = write_on },
	{ 200, .on_volume = read_some },
	{ 30, .on_volume = read_often, .on_snapshots = true },
	{ 8, .on_volume = write_object },
	{ 60, .on_volume = trim },
	{ 10, .on_volume = write_zeroes },
	{ 15, .on_volume = scatter },
	{ 60, .on_volume = flush },
	{ 10, .on_volume = list_extents, .on_snapshots = true },
	{ 2, .on_volume = client_remove, .on_snapshots = true },
	{ 3, .on_pool = workload_add_volume },
	{ 4, .on_pool = operator_run_job },
	{ 30, .on_pool = pause_briefly },
	{ 4, .on_pool = go_idle },
	{ 1, RESHAPING, .on_volume = operator_convert },
	{ 1, RESHAPING, .on_pool = operator_create_group },
	{ 1, RESHAPING, .on_pool = operator_remove_group },
	{ 2, RESHAPING, .on_volume = operator_change_handling },
	{ 1, RESHAPING, .on_pool = operator_add_drive },
	{ 1, RESHAPING, .on_pool = operator_remove_drive },
	{ 1, RESHAPING, .on_pool = operator_replace_drive },
	{ 1, RESHAPING, .on_pool = operator_fail_drive },
	{ 4, RESHAPING, .on_pool = operator_return_drive },
	{ 12, LAYERING, .on_volume = lineage_snapshot },
	{ 8, LAYERING, .on_volume = lineage_clone, .on_snapshots = true },
	{ 8, LAYERING, .on_volume = lineage_roll_back, .on_snapshots = true },
	{ 8, LAYERING, .on_volume = remove_offspring, .on_snapshots = true },
	{ 2, LAYERING, .on_volume = lineage_resize },
	{ 1, LAYERING, .on_volume = lineage_rename },
	{ 6, FAULT, .on_pool = faults_slow_operation },
	{ 4, FAULT, .on_pool = faults_fail_change },
	{ 6, FAULT, .on_pool = faults_fail_allocations },
	{ 2, FAULT, .on_pool = faults_fail_flush },
	{ 4, FAULT, .on_pool = faults_fail_read },
	{ 4, FAULT, .on_pool = faults_lose_write },
	{ 4, FAULT, .on_pool = faults_damage_blocks },
	{ 1, FAULT, .on_pool = faults_retire_zone },
	{ 1, FAULT, .on_pool = faults_unplug_drive },
};

static uint32_t weights[ARRAY_COUNT(operations)], total_weight;

void workload_begin(bool with_faults, bool small)
{
	static const uint32_t percents_full[] = { 5, 15, 30, 60, 90, 130 };
	static const uint32_t scales[] = { 0, 1, 2, 2, 6 };
	const bool drawn[] = { [ORDINARY] = true,
			       [RESHAPING] = one_in(3),
			       [LAYERING] = one_in(3),
			       [FAULT] = with_faults };
	const uint64_t blocks =
		rig.size_blocks * (rig.many_zones ? 98 : DRAW_FROM(percents_full)) / 100;

	workload.volume_blocks = (uint32_t)clamp_u64(blocks / 2, 16, MOST_MODELLED_BLOCKS);
	workload.longest_blocks = small ? 48 : 16U << draw_below(5);
	workload.most_scattered = small					       ? 16
				  : rig.size_blocks > MOST_MODELLED_BLOCKS / 2 ? 1023
									       : 127;
	workload.hot_blocks = draw_scale(256);
	workload.unaligned_odds = draw_scale(32);
	workload.fua_odds = 2 * draw_scale(64);
	condition_init(&workload.changed);
	total_weight = 0;
	for (size_t i = 0; i < ARRAY_COUNT(operations); i++) {
		const uint32_t scale = i ? DRAW_FROM(scales) : 2;

		weights[i] = drawn[operations[i].class] ? operations[i].weight * scale : 0;
		total_weight += weights[i];
	}
}

static void take_step(void)
{
	struct subject *const subject = find_subject(VOLUME_PRESENT);
	uint64_t choice = draw_below(total_weight);
	size_t row = 0;

	while (choice >= weights[row])
		choice -= weights[row++];
	if (operations[row].on_pool)
		operations[row].on_pool();
	else if (subject && subject->frozen && !operations[row].on_snapshots)
		read_some(subject);
	else if (subject)
		operations[row].on_volume(subject);
	else
		workload_add_volume();
}

static void be_a_user(void *unused)
{
	(void)unused;
	while (workload.steps_left && rig_is_up()) {
		workload.steps_left--;
		take_step();
	}
	workload.users--;
	condition_broadcast(&workload.changed);
}

void workload_start(uint32_t steps)
{
	workload.steps_left = steps;
	for (uint32_t i = draw_scale(MOST_USERS); i; i--) {
		workload.users++;
		wait_spawn(be_a_user, NULL);
	}
}

void workload_wait(uint32_t still_running)
{
	if (still_running && workload.users)
		condition_wait(&workload.changed);
	while (workload.users > still_running)
		condition_wait(&workload.changed);
}
