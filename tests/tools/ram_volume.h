/*
 * volume/request.h on plain memory, linked in place of the engine to test the exports alone. It
 * asserts that they keep the interface's rules, and answers only when it is told to.
 */
#pragma once

#include "export/published.h"

struct volume {
	uint64_t size_bytes;
	uint8_t *bytes;
	bool *allocated; /* for each sector */
	bool read_only;
	int failure; /* the result of each request from now on, if not 0 */
	uint32_t holds;
	uint32_t submitted;
	struct request last;
	struct list pending;
};

struct published *ram_volume_publish(const char *name, uint64_t size_bytes);
void ram_volume_withdraw(struct published *published);

/* Answers up to `count` requests, newest first. Returns how many there were. */
uint32_t ram_volume_answer(struct volume *volume, uint32_t count);
