#include "util/machine.h"

#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

static void copy_first_word(char word[MACHINE_TEXT_BYTES], const char *text)
{
	memset(word, 0, MACHINE_TEXT_BYTES);
	for (size_t i = 0; i + 1 < MACHINE_TEXT_BYTES && text[i] > ' ' && text[i] <= '~'; i++)
		word[i] = text[i];
}

/* An image that has yet to boot has an empty file, and systemd writes a word there meanwhile. */
static bool read_id(const char *path, char id[MACHINE_TEXT_BYTES])
{
	char line[MACHINE_TEXT_BYTES];
	FILE *const file = fopen(path, "re");

	if (!file)
		return false;
	copy_first_word(id, fgets(line, sizeof(line), file) ?: "");
	fclose(file);
	return id[0] && strcmp(id, "uninitialized") != 0;
}

void machine_identify(const char *id_file, struct machine *machine)
{
	struct utsname system = { 0 };

	uname(&system);
	copy_first_word(machine->name, system.nodename);
	if (!read_id(id_file, machine->id) && !read_id("/etc/machine-id", machine->id) &&
	    !read_id("/proc/sys/kernel/random/boot_id", machine->id))
		snprintf(machine->id, sizeof(machine->id), "%.40s-%d", machine->name, getpid());
}

/* The file has the time allowed in a period, or "max", and then the period. */
static uint32_t read_quota(const char *root, const char *group)
{
	char path[PATH_MAX], line[MACHINE_TEXT_BYTES] = "", *rest;

	snprintf(path, sizeof(path), "%.255s%.3000s/cpu.max", root, group);

	FILE *const file = fopen(path, "re");

	if (!file)
		return UINT32_MAX;

	const uint64_t allowed = strtoull(fgets(line, sizeof(line), file) ?: line, &rest, 10);
	const uint64_t period = strtoull(rest, NULL, 10);

	fclose(file);
	return period ? (uint32_t)clamp_u64(allowed / period, 1, UINT32_MAX) : UINT32_MAX;
}

uint32_t machine_quota(const char *root, const char *group)
{
	char folder[PATH_MAX];
	uint32_t least = read_quota(root, "");

	snprintf(folder, sizeof(folder), "%s", group);
	for (char *slash; (slash = strrchr(folder, '/')); *slash = '\0')
		least = min_u32(least, read_quota(root, folder));
	return least;
}

uint32_t machine_processors(void)
{
	FILE *const file = fopen("/proc/self/cgroup", "re");
	char line[PATH_MAX];
	cpu_set_t allowed;
	uint32_t count =
		sched_getaffinity(0, sizeof(allowed), &allowed) ? CPU_SETSIZE : CPU_COUNT(&allowed);

	while (file && fgets(line, sizeof(line), file)) {
		line[strcspn(line, "\n")] = '\0';
		if (strncmp(line, "0::", 3) == 0)
			count = min_u32(count, machine_quota("/sys/fs/cgroup", line + 3));
	}
	if (file)
		fclose(file);
	return count;
}

bool machine_is_same(const struct machine *a, const struct machine *b)
{
	return strcmp(a->id, b->id) == 0;
}

struct machine_phrase machine_describe(const struct machine *machine)
{
	struct machine_phrase phrase = { "another host" };

	if (machine->id[0])
		snprintf(phrase.text, sizeof(phrase.text), "host %s (machine id %s)",
			 machine->name[0] ? machine->name : "without a name", machine->id);
	return phrase;
}
