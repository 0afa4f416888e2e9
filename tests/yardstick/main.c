#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../sim/world.h"
#include "util/log.h"
#include "yardstick.h"

static const struct part {
	const char *name;
	void (*run)(const struct box_design *design);
	const struct box_design *design;
} parts[] = {
	{ "streams-archive", yardstick_streams, &box_archive },
	{ "streams-disks", yardstick_streams, &box_archive_uncached },
	{ "streams-flash", yardstick_streams, &box_flash },
	{ "streams-zns", yardstick_streams, &box_flash_uncached },
	{ "streams-mixed", yardstick_streams, &box_mixed },
	{ "overwrites-archive", yardstick_overwrites, &box_archive },
	{ "overwrites-disks", yardstick_overwrites, &box_archive_uncached },
	{ "overwrites-flash", yardstick_overwrites, &box_flash },
	{ "overwrites-zns", yardstick_overwrites, &box_flash_uncached },
	{ "overwrites-mixed", yardstick_overwrites, &box_mixed },
	{ "neighbours-flash", yardstick_neighbours, &box_flash },
	{ "neighbours-zns", yardstick_neighbours, &box_flash_uncached },
	{ "weights", yardstick_weights, &box_flash },
	{ "limits", yardstick_limits, &box_flash },
	{ "cache", yardstick_absorption, &box_flash },
	{ "map", yardstick_map, &box_flash },
	{ "sends-archive", yardstick_sends, &box_archive },
	{ "sends-disks", yardstick_sends, &box_archive_uncached },
	{ "compression-archive", yardstick_compression, &box_archive },
	{ "compression-disks", yardstick_compression, &box_archive_uncached },
	{ "volumes", yardstick_volumes, &box_flash_uncached },
	{ "restarts", yardstick_restarts, &box_flash_uncached },
	{ "crashes", yardstick_crashes, &box_archive },
	{ "bystander-new", yardstick_bystander, &box_mixed },
	{ "bystander-aged", yardstick_aged_bystander, &box_mixed },
};

static const struct part *playing;
static uint32_t misses, zones, zone_mib;
static bool over;

/* `sign` is 1 if more is better. A target that is not met yet is printed beside its guard. */
static void report(const char *what, double value, const char *unit, double target, int sign)
{
	const double guard = zones ? NO_LIMIT : guards_find(playing->name, what);
	const double limit = guard != NO_LIMIT ? guard : target;
	const bool missed = limit != NO_LIMIT && sign * value < sign * limit;

	printf("  %-62s %8.*f %-5s", what, value < 20 ? 2 : 0, value, unit);
	if (limit != NO_LIMIT)
		printf(" at %s %g", sign > 0 ? "least" : "most", limit);
	if (guard != NO_LIMIT && target != NO_LIMIT)
		printf("; the target is %g", target);
	puts(missed ? "  MISSED" : "");
	fflush(stdout);
	misses += missed;
}

void yardstick_at_least(const char *what, double value, double limit, const char *unit)
{
	report(what, value, unit, limit, 1);
}

void yardstick_at_most(const char *what, double value, double limit, const char *unit)
{
	report(what, value, unit, limit, -1);
}

double yardstick_fill(struct volume *const *volumes, uint32_t count, uint64_t bytes_each)
{
	return load_run(&(struct load){ volumes, count, REQUEST_WRITE, .request_bytes = MIB,
					.depth = 8, .total_bytes = bytes_each * count });
}

static void run_part(void *argument)
{
	const struct part *const part = argument;
	const struct box_design design =
		zones ? box_scaled(*part->design, zones, zone_mib) : *part->design;

	printf("%s: %s\n", part->name, design.name);
	part->run(&design);
	over = true;
}

static void play(const struct part *part)
{
	playing = part;
	over = false;
	world_begin(1, part->name);
	EXPECT(!task_spawn(run_part, (void *)part), "cannot make a task");
	for (task_run_ready(); !over; task_run_ready())
		model_advance();
}

static int usage(void)
{
	fputs("usage: shale-yardstick [PART [ZONES ZONE_MIB]]\n"
	      "Runs the parts whose names start so, on full-size drives or on those given:\n",
	      stderr);
	for (size_t i = 0; i < ARRAY_COUNT(parts); i++)
		fprintf(stderr, "  %s\n", parts[i].name);
	return 2;
}

int main(int argc, char **argv)
{
	static struct totals unread;
	const char *const wanted = argc > 1 ? argv[1] : "";
	uint32_t played = 0;

	if (argc == 4) {
		zones = (uint32_t)strtoul(argv[2], NULL, 10);
		zone_mib = (uint32_t)strtoul(argv[3], NULL, 10);
	}
	if (argc > 2 && (!zones || !zone_mib))
		return usage();
	totals = &unread;
	log_set_level(LOG_LEVEL_ERROR);
	for (const struct part *part = parts; part < parts + ARRAY_COUNT(parts); part++) {
		if (strncmp(part->name, wanted, strlen(wanted)) == 0) {
			play(part);
			played++;
		}
	}
	return !played ? usage() : misses ? EXIT_FAILURE : EXIT_SUCCESS;
}
