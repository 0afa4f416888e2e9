/*
 * One description of a structure serves both to write it and to read it, so the two cannot drift
 * apart. A codec never leaves its buffer: past the end it fails, and reads zeroes from then on.
 */
#pragma once

#include "format/limits.h"

struct codec {
	uint8_t *at;
	size_t used, room;
	bool writing;
	bool failed;
};

struct codec codec_writer(void *buffer, size_t bytes);
struct codec codec_reader(const void *buffer, size_t bytes);

/* Writes `value` and returns it, or returns what it reads. */
uint64_t codec_number(struct codec *codec, uint64_t value, size_t bytes);

#define CODEC_FIELD(codec, field, bytes)                                                           \
	((field) = (__typeof__(field))codec_number(codec, (uint64_t)(field), bytes))

void codec_bytes(struct codec *codec, void *value, size_t bytes);
void codec_uuid(struct codec *codec, struct uuid *uuid);
void codec_parity(struct codec *codec, struct parity *parity);

/* Printable ASCII, padded with at least one zero. */
void codec_name(struct codec *codec, char *name, size_t bytes);

/* Fails the codec unless `condition` holds. Returns whether all is still well. */
bool codec_require(struct codec *codec, bool condition);

/* 0, or -EBADMSG. */
int codec_result(const struct codec *codec);

bool parity_valid(struct parity parity);
