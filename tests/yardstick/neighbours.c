/* What volumes leave to each other: a database beside heavy writers, weights, and limits. */
#include <math.h>
#include <stdio.h>

#include "../sim/world.h"
#include "runtime/platform.h"
#include "yardstick.h"

#define VOLUMES 4
#define VOLUME_BYTES GIB
#define READ_SPAN_BYTES (64 * MIB)
#define SETTLING_NS (20 * MILLISECOND_NS)
#define FLASH_TURN_NS (120 * MILLISECOND_NS)
#define LIMITED_TURN_NS SECOND_NS
#define MOST_ERROR_PERCENT 5

static struct volume *volumes[VOLUMES];

static void make_volumes(const struct box_design *design)
{
	box_create(design);
	for (uint32_t i = 0; i < VOLUMES; i++)
		volumes[i] = box_add_volume(design->shelves->kind, NULL, VOLUME_BYTES);
}

static void set_qos(uint32_t number, struct qos qos)
{
	struct volume_status status;
	struct error error;

	pool_get_volume_status(volumes[number], &status);

	const struct volume_design design = { .name = status.name, .qos = { qos, true, true } };

	EXPECT(!pool_set_volume(box.pool, &design, &error), "%s", error.text);
}

static struct load writer(uint32_t number, uint32_t request_bytes, uint32_t depth)
{
	return (struct load){ &volumes[number], 1,
			      REQUEST_WRITE,	.request_bytes = request_bytes,
			      .depth = depth,	.random_span_bytes = VOLUME_BYTES };
}

static struct load reader(uint32_t number, uint32_t request_bytes, uint32_t depth)
{
	return (struct load){ &volumes[number], 1,
			      REQUEST_READ,	.request_bytes = request_bytes,
			      .depth = depth,	.random_span_bytes = READ_SPAN_BYTES };
}

static struct load database(uint32_t number)
{
	struct load load = writer(number, 8 * KIB, 1);

	load.flushes = true;
	return load;
}

/* Runs the loads side by side, and gives each one's bytes a second. */
static void race(struct load *loads, uint32_t count, uint64_t turn_ns, double *rates)
{
	for (uint32_t i = 0; i < count; i++) {
		loads[i].total_bytes = LOAD_ENDLESS;
		load_start(&loads[i]);
	}
	wait_ns(SETTLING_NS);
	for (uint32_t i = 0; i < count; i++)
		loads[i].done_bytes = 0;
	wait_ns(turn_ns);
	for (uint32_t i = 0; i < count; i++) {
		rates[i] = (double)loads[i].done_bytes * SECOND_NS / (double)turn_ns;
		loads[i].total_bytes = 0;
	}
	for (uint32_t i = 0; i < count; i++)
		load_await(&loads[i]);
	wait_ns(SECOND_NS);
}

static double rate_alone(struct load load)
{
	double rate;

	race(&load, 1, FLASH_TURN_NS / 4, &rate);
	return rate;
}

static void compare(const char *what, struct load modest, struct load heavy, double modest_percent,
		    double heavy_percent)
{
	const double modest_alone = rate_alone(modest), heavy_alone = rate_alone(heavy);
	double rates[2];

	race((struct load[]){ modest, heavy }, 2, FLASH_TURN_NS, rates);
	yardstick_at_least(what, 100 * rates[0] / modest_alone, modest_percent, "%");
	yardstick_at_least("    and the neighbour keeps", 100 * rates[1] / heavy_alone,
			   heavy_percent, "%");
}

void yardstick_neighbours(const struct box_design *design)
{
	struct load crowd[] = { database(0), writer(1, 4 * KIB, 128), writer(2, MIB, 32),
				writer(3, 64 * KIB, 16) };
	struct load leisurely = database(0);
	double rates[VOLUMES];

	make_volumes(design);
	compare("8 KiB writes with fsync keep, beside 4 KiB at depth 128", crowd[0], crowd[1], 50,
		35);
	compare("  beside 1 MiB at depth 32", crowd[0], crowd[2], 50, 35);

	const double alone = rate_alone(crowd[0]);

	race(crowd, VOLUMES, FLASH_TURN_NS, rates);
	yardstick_at_least("  beside both, and 64 KiB at depth 16", 100 * rates[0] / alone, 50,
			   "%");
	leisurely.interval_ns = MILLISECOND_NS;
	compare("  at 1,000 a second, beside 4 KiB at depth 128", leisurely, crowd[1], 95, 85);
	box_dismantle();
}

static double error_percent(double value, double wanted)
{
	return 100 * fabs(value / wanted - 1);
}

/* Every load's share of all the bytes is judged. */
static void weigh(const char *what, struct load *loads, const uint32_t *weights, uint32_t count,
		  uint64_t turn_ns)
{
	double rates[VOLUMES], worst = 0;

	for (uint32_t i = 0; i < count; i++)
		set_qos(i, (struct qos){ .weight = weights[i] });
	race(loads, count, turn_ns, rates);
	for (uint32_t i = 1; i < count; i++)
		worst = fmax(worst,
			     error_percent(rates[i] / rates[0], (double)weights[i] / weights[0]));
	yardstick_at_most(what, worst, MOST_ERROR_PERCENT, "%");
}

#define WEIGH(what, turn_ns, first, first_weight, second, second_weight)                           \
	weigh(what, (struct load[]){ first, second }, (uint32_t[]){ first_weight, second_weight }, \
	      2, turn_ns)

void yardstick_weights(const struct box_design *design)
{
	const uint64_t turn_ns =
		design->shelves->kind == DEVICE_SMR ? 30 * FLASH_TURN_NS : FLASH_TURN_NS;
	double rates[2];

	make_volumes(design);
	yardstick_fill(volumes, 2, READ_SPAN_BYTES);
	WEIGH("error of weights 100 and 300, 4 KiB writes at depth 32", turn_ns / 2,
	      writer(0, 4 * KIB, 32), 100, writer(1, 4 * KIB, 32), 300);
	WEIGH("  100 and 100, at depths 128 and 32", turn_ns, writer(0, 4 * KIB, 128), 100,
	      writer(1, 4 * KIB, 32), 100);
	WEIGH("  100 and 200, 1 MiB writes at depths 32 and 8", 4 * turn_ns, writer(0, MIB, 32),
	      100, writer(1, MIB, 8), 200);
	WEIGH("  100 and 1000, 64 KiB reads at depth 32", turn_ns * 2, reader(0, 64 * KIB, 32), 100,
	      reader(1, 64 * KIB, 32), 1000);
	WEIGH("  50 and 100, 8 KiB writes with fsync", turn_ns, database(0), 50, database(1), 100);
	weigh("  100, 200 and 400, 16 KiB writes at depth 32",
	      (struct load[]){ writer(0, 16 * KIB, 32), writer(1, 16 * KIB, 32),
			       writer(2, 16 * KIB, 32) },
	      (uint32_t[]){ 100, 200, 400 }, 3, 2 * turn_ns);

	const double alone = rate_alone(writer(0, 4 * KIB, 128));

	set_qos(1, (struct qos){ .iops = 2000, .weight = QOS_MOST_WEIGHT });
	race((struct load[]){ writer(0, 4 * KIB, 128), writer(1, 4 * KIB, 128) }, 2,
	     FLASH_TURN_NS / 2, rates);
	yardstick_at_least("a volume's rate beside a weightier one that is at its limit",
			   100 * rates[0] / alone, 90, "%");
	box_dismantle();
}

static void limit(const char *what, struct load load, struct qos qos, double wanted_bytes)
{
	double rate;

	set_qos(0, qos);
	race(&load, 1, LIMITED_TURN_NS, &rate);
	yardstick_at_most(what, error_percent(rate, wanted_bytes), MOST_ERROR_PERCENT, "%");
}

void yardstick_limits(const struct box_design *design)
{
	const struct qos both = { 1000, 20 * MIB, QOS_USUAL_WEIGHT };
	double rates[2];

	make_volumes(design);
	yardstick_fill(volumes, 1, READ_SPAN_BYTES);
	limit("error of a limit of 100 a second, 4 KiB writes at depth 128",
	      writer(0, 4 * KIB, 128), (struct qos){ .iops = 100 }, 100 * 4 * KIB);
	limit("  5,000 a second, 4 KiB reads at depth 1", reader(0, 4 * KIB, 1),
	      (struct qos){ .iops = 5000 }, 5000 * 4 * KIB);
	limit("  2,000 a second, 8 KiB writes with fsync", database(0),
	      (struct qos){ .iops = 2000 }, 2000 * 8 * KIB);
	limit("  100 MiB a second, 1 MiB writes at depth 32", writer(0, MIB, 32),
	      (struct qos){ .rate_bytes = 100 * MIB }, 100 * MIB);
	limit("  1,000 and 20 MiB a second, 4 KiB reads", reader(0, 4 * KIB, 8), both,
	      1000 * 4 * KIB);
	limit("  the same, 128 KiB reads", reader(0, 128 * KIB, 8), both, 20 * MIB);
	race((struct load[]){ reader(0, 4 * KIB, 8), writer(0, 4 * KIB, 32) }, 2, LIMITED_TURN_NS,
	     rates);
	yardstick_at_most("  the same, a reader and a writer together",
			  error_percent(rates[0] + rates[1], 1000 * 4 * KIB), MOST_ERROR_PERCENT,
			  "%");
	box_dismantle();
}
