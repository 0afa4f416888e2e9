/* The scheduler's order of work, shown with jobs that only leave a letter in a log. */
#include "jobs/move/sources.h"
#include "jobs/runner.h"
#include "pool_helpers.h"
#include "segment/suspect.h"

#define GROUP (CACHE_GROUP + 1)
#define LETTERS 128

static char log_text[LETTERS];
static uint32_t rounds_left[LETTERS]; /* by a job's letter */
static struct condition logged;

static int leave(char letter)
{
	if (!rounds_left[(int)letter])
		return ROUND_IDLE;
	rounds_left[(int)letter]--;
	log_text[strlen(log_text)] = letter;
	condition_broadcast(&logged);
	return ROUND_WORKED;
}

static void await_letter(char letter)
{
	while (!strchr(log_text, letter))
		condition_wait(&logged);
}

static void want_flushes(uint32_t rounds)
{
	rounds_left['F'] += rounds;
	suspect_begin_relocation(&pool->store);
	store_call_attention(&pool->store);
}

/* It waits in each round, so that any other could get in between. */
static int flush(struct round *round)
{
	wait_briefly();
	if (!rounds_left['F'])
		suspect_end_relocation(round->store);
	return leave('F');
}

/* Each of its rounds brings urgent work. */
static int first_routine(struct round *round)
{
	(void)round;
	if (rounds_left['a']) {
		want_flushes(2);
		wait_briefly();
	}
	return leave('a');
}

static int second_routine(struct round *round)
{
	(void)round;
	return leave('b');
}

static int needy(struct round *round)
{
	rounds_left['n'] = rounds_left['x'] = 1;
	if (round_ask_for_room(round, GROUP))
		return leave('n');
	leave('x');
	return -ENOSPC;
}

static int cheap_relief(struct round *round)
{
	(void)round;
	return leave('c');
}

/* It needs room itself, in the group that it is to relieve. */
static int dear_relief(struct round *round)
{
	assert_false(round_ask_for_room(round, round->group));
	return leave('d');
}

static int long_round(struct round *round)
{
	rounds_left['b'] = rounds_left['l'] = 1;
	want_flushes(1);
	scheduler_attend(round);
	return leave('l');
}

/* It cannot end until a round of another scope has run. */
static int slow_repair(struct round *round)
{
	if (round->group != GROUP || !rounds_left['r'])
		return ROUND_IDLE;
	rounds_left['b'] = 1;
	store_call_attention(round->store);
	await_letter('b');
	return leave('r');
}

static struct segment *contested;

static int take_contested(struct round *round)
{
	return sources_is_busy(round, contested) ? ROUND_IDLE : leave('t');
}

static void unclaim_later(void *unused)
{
	(void)unused;
	wait_ns(SECOND_NS / 100);
	leave('u');
	segment_unclaim(&pool->store, contested);
}

static const struct job flush_job = { .run = flush }, first_job = { .run = first_routine },
			second_job = { .run = second_routine }, needy_job = { .run = needy },
			cheap_job = { .run = cheap_relief, .scope = SCOPE_SPACE },
			dear_job = { .run = dear_relief, .scope = SCOPE_SPACE },
			long_job = { .run = long_round },
			slow_job = { .run = slow_repair, .scope = SCOPE_REPAIR },
			taking_job = { .run = take_contested };
static const struct duty table[] = {
	{ URGENCY_ROUTINE, .job = &first_job }, { URGENCY_ROUTINE, .job = &second_job },
	{ URGENCY_FULL, .job = &cheap_job },	{ URGENCY_FULL, .job = &dear_job },
	{ URGENCY_FLUSHES, .job = &flush_job }, { URGENCY_ROUTINE, .job = &slow_job },
};
static struct scheduler *scheduler;

static void urgent_work_waits_for_one_round_and_routine_jobs_take_turns(void **state)
{
	(void)state;
	rounds_left['a'] = rounds_left['b'] = 2;
	runners_start(scheduler);
	while (rounds_left['a'] + rounds_left['b'] + rounds_left['F'])
		condition_wait(&logged);
	assert_string_equal(log_text, "aFFbaFFb");
}

static void a_job_gets_room_by_the_cheapest_means_and_then_a_refusal(void **state)
{
	int result;

	(void)state;
	rounds_left['c'] = 2;
	rounds_left['d'] = 1;
	do
		result = scheduler_call(scheduler, &needy_job, (struct round){ 0 });
	while (result == ROUND_WORKED);
	assert_int_equal(result, -ENOSPC);
	assert_string_equal(log_text, "ncncndnx");
}

static void only_urgent_work_interrupts_a_long_round(void **state)
{
	(void)state;
	runners_start(scheduler);
	wait_briefly();
	scheduler_call(scheduler, &long_job, (struct round){ 0 });
	await_letter('b');
	assert_string_equal(log_text, "Flb");
}

static void rounds_of_different_scopes_run_side_by_side(void **state)
{
	(void)state;
	rounds_left['r'] = 1;
	runners_start(scheduler);
	await_letter('r');
	assert_string_equal(log_text, "br");
}

static void an_operators_round_waits_for_a_segment_that_another_has_claimed(void **state)
{
	struct volume *const volume = make_shared_volume("volume", MIB);

	(void)state;
	write_first_block(volume);
	contested = first_segment(volume);
	rounds_left['t'] = rounds_left['u'] = 1;
	segment_claim(contested);
	wait_spawn(unclaim_later, NULL);
	scheduler_call(scheduler, &taking_job, (struct round){ 0 });
	await_letter('u');
	assert_string_equal(log_text, "ut");
}

static void note(char letter)
{
	rounds_left[(int)letter]++;
	leave(letter);
}

/* Leaves a letter as it enters, after it has offered to step aside, and as it leaves. */
static void pass_gate(void *gate)
{
	gate_enter(gate);
	note('e');
	wait_briefly();
	gate_step_aside(gate);
	note('s');
	wait_briefly();
	note('l');
	gate_leave(gate);
}

/* One task is inside as the gate closes, and another comes while it is closed. */
static void close_gate(bool to_all)
{
	static struct gate gate;

	gate_init(&gate);
	wait_spawn(pass_gate, &gate);
	await_letter('e');
	gate_close(&gate, to_all);
	note('C');
	wait_spawn(pass_gate, &gate);
	wait_ns(SECOND_NS / 100);
	note('O');
	gate_open(&gate);
	while (strchr(log_text, 'l') == strrchr(log_text, 'l'))
		condition_wait(&logged);
}

static void a_long_round_steps_aside_until_the_gate_opens(void **state)
{
	(void)state;
	close_gate(false);
	assert_memory_equal(log_text, "eCO", 3);
}

static void close_in_turn(void *gate)
{
	gate_close(gate, false);
	note('c');
	gate_open(gate);
}

static void only_one_task_at_a_time_has_the_gate_closed(void **state)
{
	static struct gate gate;

	(void)state;
	gate_init(&gate);
	gate_close(&gate, false);
	wait_spawn(close_in_turn, &gate);
	wait_ns(SECOND_NS / 100);
	note('O');
	gate_open(&gate);
	await_letter('c');
	assert_string_equal(log_text, "Oc");
}

static void a_gate_that_is_closed_to_all_waits_for_long_rounds_to_end(void **state)
{
	(void)state;
	close_gate(true);
	assert_string_equal(log_text, "eslCOesl");
}

static void a_gate_that_is_closed_to_all_waits_for_a_round_that_had_stepped_aside(void **state)
{
	static struct gate gate;

	(void)state;
	gate_init(&gate);
	wait_spawn(pass_gate, &gate);
	await_letter('e');
	gate_close(&gate, false);
	gate_open(&gate);
	gate_close(&gate, true);
	assert_string_equal(log_text, "esl");
	gate_open(&gate);
}

static bool is_even(const void *context, uint32_t id)
{
	(void)context;
	return id % 2 == 0;
}

static void a_record_lasts_as_long_as_its_stamp(void **state)
{
	struct side_table records = { 0 };

	(void)state;
	for (uint32_t i = 0, id = 0; i < 101; i++, id = i * 37 % 101)
		*(uint32_t *)side_table_get(&records, sizeof(id), id, 1) = id;
	assert_int_equal(*(uint32_t *)side_table_get(&records, sizeof(uint32_t), 50, 2), 0);
	side_table_prune(&records, sizeof(uint32_t), is_even, NULL);
	for (uint32_t id = 0; id < 101; id++) {
		const uint32_t *const record = side_table_find(&records, sizeof(id), id, 1);

		assert_int_equal(record ? *record : UINT32_MAX,
				 id % 2 || id == 50 ? UINT32_MAX : id);
	}
	side_table_free(&records);
}

static int set_up(void **state)
{
	(void)state;
	make_image_pool(&(enum device_kind){ DEVICE_ZNS }, 1);
	jobs_stop(pool->scheduler);
	pool->store.repair_wanted = 0;
	memset(log_text, 0, sizeof(log_text));
	memset(rounds_left, 0, sizeof(rounds_left));
	condition_init(&logged);
	scheduler = scheduler_new(&pool->set, table, ARRAY_COUNT(table));
	return 0;
}

static int tear_down(void **state)
{
	runners_stop(scheduler);
	scheduler_free(scheduler);
	return stop_pool(state);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		TEST(urgent_work_waits_for_one_round_and_routine_jobs_take_turns),
		TEST(a_job_gets_room_by_the_cheapest_means_and_then_a_refusal),
		TEST(only_urgent_work_interrupts_a_long_round),
		TEST(rounds_of_different_scopes_run_side_by_side),
		TEST(an_operators_round_waits_for_a_segment_that_another_has_claimed),
		TEST(a_long_round_steps_aside_until_the_gate_opens),
		TEST(only_one_task_at_a_time_has_the_gate_closed),
		TEST(a_gate_that_is_closed_to_all_waits_for_long_rounds_to_end),
		TEST(a_gate_that_is_closed_to_all_waits_for_a_round_that_had_stepped_aside),
		cmocka_unit_test(a_record_lasts_as_long_as_its_stamp),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
