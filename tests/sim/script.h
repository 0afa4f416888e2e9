/*
 * A run as text: one step a line, a name and then values, as in `write volume=1 first=8 count=16`.
 * Indented steps are shared out among the users of the `users` step above them.
 *
 * A seed makes up its script as it goes, and each step notes the values that it picks. A script
 * that was read gives them instead, and a value that it leaves out is 0.
 */
#pragma once

#include <stdio.h>

#include "util/base.h"

#define STEP_BYTES 256
#define SCRIPT_MOST_STEPS 16384

struct step {
	char text[STEP_BYTES];
	bool by_user;
	bool given; /* it was read, and picks nothing */
};

struct script {
	uint32_t count;
	struct step steps[SCRIPT_MOST_STEPS];
};

/* The one being played. It may lie in shared memory, so as to outlast a failed run. */
extern struct script *script;

/* Returns false, having said why, if the file cannot be a script. */
bool script_read(struct script *read, const char *path);
void script_write(const struct script *written, FILE *file);
struct step *script_add(const char *text, bool by_user);

bool step_is(const struct step *step, const char *name);
/* The step's value of that name. If it has none and was not given, it takes `picked`. */
uint64_t choose(struct step *step, const char *name, uint64_t picked);

/* The same, brought within bounds: a script may have been shortened, or written by hand. */
static inline uint32_t choose_between(struct step *step, const char *name, uint32_t least,
				      uint32_t most, uint32_t picked)
{
	return (uint32_t)clamp_u64(choose(step, name, picked), least, most);
}

/* The same for an index that is written as a word. */
uint32_t choose_word(struct step *step, const char *name, const char *const *words, uint32_t count,
		     uint32_t picked);

#define CHOOSE_WORD(step, name, words, picked)                                                     \
	choose_word(step, name, words, ARRAY_COUNT(words), picked)
/* Any of them, each as likely. */
#define CHOOSE_ANY(step, name, words)                                                              \
	CHOOSE_WORD(step, name, words, (uint32_t)pick_below(ARRAY_COUNT(words)))
