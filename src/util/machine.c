#include "util/machine.h"

#include <stdio.h>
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
