/* Every kind of step, in one table, and the playing of them. All of these wait. */
#pragma once

#include "script.h"

/* Which runs have their users take a step by chance. */
enum step_class {
	STEP_DIRECTED, /* none: only a story or a script takes it */
	STEP_ORDINARY,
	STEP_RESHAPING,
	STEP_LAYERING,
	STEP_FAULT,
};

/* A step that finds things otherwise is passed over, so that a script can lose any of its lines. */
enum step_need {
	NEEDS_UP,
	NEEDS_QUIET, /* up, and with no user at work */
	NEEDS_OPEN,  /* not stopped, though perhaps crashed */
	NEEDS_STOPPED,
	NEEDS_NOTHING,
};

struct subject;

/* It has one of the three functions. */
struct step_kind {
	const char *name;
	enum step_class class;
	uint32_t weight;
	enum step_need need;
	bool on_snapshots; /* as well as on volumes */
	void (*on_volume)(struct subject *subject, struct step *step);
	void (*with_values)(struct step *step);
	void (*plain)(void);
};

#define MOST_STEP_KINDS 128

/* Ends with a kind that has no name. */
extern const struct step_kind step_kinds[];

void step_perform(struct step *step);
/* Adds a step to the script, with some of its values or none, and performs it. */
void play(const char *format, ...) PRINTF_LIKE(1, 2);
/* Performs a script that was read. */
void steps_replay(void);
