/*
 * What the load generators share: their arguments, the order and pace of requests, and the figures.
 *
 *   ... PATTERN BLOCK DEPTH SPAN SECONDS [COUNT]
 *
 * The patterns are read, write, randread, randwrite; syncwrite, which is randwrite with each write
 * made durable; zipfwrite:EXPONENT; and objectwrite:WRITERS:REQUESTS, in which each writer picks an
 * object of that many requests at random, and writes it in order.
 *
 * Sizes are in bytes. 0 seconds means COUNT requests, by default the span's worth. It prints
 * requests a second, the latency in microseconds at 50%, 99% and 99.9%, and the number of requests.
 *
 * With -r RATE, requests fall due evenly, that many a second, and latency counts from when each was
 * due, however late it could be sent. A sixth figure is then the answers in the slowest whole
 * second.
 */
#pragma once

#include "util/base.h"

#define LOAD_MAX_DEPTH 256

struct load_shape {
	bool writing, durable;
	uint64_t block_bytes;
	uint32_t depth;
};

/* A request is known by its cookie, which is less than the depth. */
struct load_transport {
	const char *usage;
	int address_words; /* the arguments before the pattern */
	void (*open)(char *const *address, const struct load_shape *shape);
	void (*issue)(uint32_t cookie, uint64_t offset_bytes);
	/* Sends what was issued, and takes answers. With none to take, it calls load_wait(). */
	void (*exchange)(void);
};

int load_main(const struct load_transport *transport, int argc, char **argv);

uint64_t load_now_ns(void);
void load_answered(uint64_t cookie, uint64_t time_ns);

/* Waits for poll(2) events, or for the next request to fall due. */
void load_wait(int fd, short events);

/* To a Unix socket. Exits if it fails. */
int load_connect(const char *path);

void load_fill_randomly(uint8_t *bytes, size_t count);
