/*
 * The history, in pages. Events and commands each have their own, so that routine commands cannot
 * push out the news of a failed drive. A checkpoint writes only the pages that have changed.
 */
#pragma once

#include "pool/internal.h"

/* Takes the memory for the first pages, so that no shortage can cost the newest entries. Waits. */
void history_reserve(struct pool *pool);

/* Neither waits. With no memory for another page, the oldest is used again. */
uint64_t history_add(struct pool *pool, enum logbook_part part, const char *name, const char *text);
/* A drive may still fail while its pool is freed. Such late entries are dropped. */
void history_free(struct pool *pool);

/* Moves the events of a start so far out of the way, and puts them after those that were loaded. */
struct logbook_page history_set_aside(struct pool *pool);
void history_put_back(struct pool *pool, const struct logbook_page *early);

/* Takes up a page of a checkpoint, as far as it is valid. */
void history_load_page(struct pool *pool, struct logbook_page *page, const uint8_t *payload);
