/*
 * An NBD client that knows what each sector of a new volume must hold, and checks every read.
 *
 * It keeps many requests in flight, but none that overlap. If the server dies it connects again,
 * accepts the old or the new contents for each sector that had no answer, and holds the volume to
 * that from then on. Any other difference or error ends the program with status 1.
 */
#pragma once

#include "util/base.h"

#define CHECKER_MAX_BYTES MIB

struct checker;

struct checker_totals {
	uint64_t writes, reads, written_bytes, read_bytes;
	uint32_t reconnections;
};

struct checker *checker_open(const char *uri);
struct checker_totals checker_close(struct checker *checker);

uint64_t checker_size_bytes(const struct checker *checker);
uint32_t checker_reconnections(const struct checker *checker);

/* Both return once the request is sent. Ranges are whole sectors, up to CHECKER_MAX_BYTES. */
void checker_write(struct checker *checker, uint64_t offset_bytes, size_t length_bytes);
void checker_read(struct checker *checker, uint64_t offset_bytes, size_t length_bytes);

/* Reads back all that was ever written, and waits for it. */
void checker_read_all(struct checker *checker);
