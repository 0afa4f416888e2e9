#include "pool/logbook/history.h"

#include <stdio.h>

#include "format/bytes.h"
#include "pool/logbook.h"
#include "runtime/platform.h"
#include "space/space.h"

#define ENTRY_STEPS 16
#define LEAST_PAGES 2 /* so that taking the oldest page never takes the newest entries */

/* A place among one part's entries. */
struct cursor {
	const struct logbook_pages *part;
	struct logbook_page *page; /* NULL past the last */
	struct codec codec;
	size_t offset; /* of the entry */
	struct history_entry entry;
};

/* 0 if it is empty. */
static uint64_t first_number(const struct logbook_page *page)
{
	return page->payload && page->used_bytes ? bytes_load(page->payload, 8) : 0;
}

/* The page whose entries follow that number's page, or NULL. */
static struct logbook_page *page_after(const struct logbook_pages *part, uint64_t number)
{
	struct logbook_page *next = NULL;

	for (struct logbook_page *page = part->pages; page < part->pages + part->count; page++)
		if (first_number(page) > number &&
		    (!next || first_number(page) < first_number(next)))
			next = page;
	return next;
}

static bool read_entry(struct cursor *cursor)
{
	cursor->offset = cursor->codec.used;
	history_entry_code(&cursor->codec, &cursor->entry);
	work_count(ENTRY_STEPS);
	return !cursor->codec.failed;
}

static void advance(struct cursor *cursor)
{
	while (!read_entry(cursor) &&
	       (cursor->page =
			page_after(cursor->part, cursor->page ? first_number(cursor->page) : 0)))
		cursor->codec = codec_reader(cursor->page->payload, cursor->page->used_bytes);
}

static void begin(struct cursor *cursor, const struct logbook_pages *part)
{
	*cursor = (struct cursor){ .part = part };
	advance(cursor);
}

/* The page with the highest first number that is no more than `number`, or NULL. */
static struct logbook_page *page_of(const struct logbook_pages *part, uint64_t number)
{
	struct logbook_page *found = NULL;

	for (struct logbook_page *page = part->pages; page < part->pages + part->count; page++)
		if (page->used_bytes && first_number(page) <= number &&
		    (!found || first_number(page) > first_number(found)))
			found = page;
	return found;
}

/* The two parts together may take an eighth of a checkpoint. NULL if there is no page to be had. */
static struct logbook_page *take_page(struct pool *pool, struct logbook_pages *part)
{
	const uint64_t most = clamp_u64(space_checkpoint_pages(&pool->store) / 16, LEAST_PAGES,
					LOGBOOK_MOST_HISTORY_PAGES);
	struct logbook_page *page = part->pages;

	while (page < part->pages + part->count && page->used_bytes)
		page++;
	if (page == part->pages + part->count) {
		uint8_t *const payload =
			part->count < most ? page->payload ?: platform_allocate(BLOCK_PAYLOAD_BYTES)
					   : NULL;

		if (payload)
			part->pages[part->count++].payload = payload;
		else
			page = page_after(part, 0);
	}
	if (page)
		page->used_bytes = 0;
	return page;
}

static bool append(struct logbook_page *page, struct history_entry *entry)
{
	if (!page)
		return false;

	struct codec codec = codec_writer(page->payload + page->used_bytes,
					  BLOCK_PAYLOAD_BYTES - page->used_bytes);

	history_entry_code(&codec, entry);
	if (codec.failed)
		return false;
	page->used_bytes += codec.used;
	page->dirty = true;
	return true;
}

static uint64_t add_entry(struct pool *pool, enum logbook_part which, struct history_entry *entry)
{
	struct logbook_pages *const part = &pool->logbook.parts[which];

	if (!part->pages)
		return 0;
	entry->number = ++pool->logbook.entries;
	if (!append(page_of(part, entry->number), entry))
		append(take_page(pool, part), entry);
	return entry->number;
}

uint64_t history_add(struct pool *pool, enum logbook_part part, const char *name, const char *text)
{
	struct history_entry entry = { .wall_seconds = platform_wall_seconds() };

	snprintf(entry.name, sizeof(entry.name), "%s", name);
	snprintf(entry.text, sizeof(entry.text), "%s", text);
	return add_entry(pool, part, &entry);
}

void history_reserve(struct pool *pool)
{
	for (enum logbook_part part = LOGBOOK_EVENTS; part <= LOGBOOK_COMMANDS; part++) {
		struct logbook_page *const pages = pool->logbook.parts[part].pages;

		for (struct logbook_page *page = pages; page < pages + LEAST_PAGES; page++)
			page->payload = page->payload ?: wait_allocate(BLOCK_PAYLOAD_BYTES);
	}
}

void history_free(struct pool *pool)
{
	for (size_t i = 0; i < ARRAY_COUNT(pool->logbook.pages); i++)
		platform_free(pool->logbook.pages[i].payload);
	memset(pool->logbook.parts, 0, sizeof(pool->logbook.parts));
}

struct logbook_page history_set_aside(struct pool *pool)
{
	struct logbook_pages *const part = &pool->logbook.parts[LOGBOOK_EVENTS];
	uint8_t *const fresh = wait_allocate(BLOCK_PAYLOAD_BYTES);
	const struct logbook_page first = part->pages[0];

	part->pages[0].payload = fresh;
	for (; part->count; part->count--) {
		struct logbook_page *const page = &part->pages[part->count - 1];

		*page = (struct logbook_page){ .payload = page->payload };
	}
	return first;
}

void history_put_back(struct pool *pool, const struct logbook_page *early)
{
	struct cursor cursor = { .codec = codec_reader(early->payload, early->used_bytes) };

	while (read_entry(&cursor))
		add_entry(pool, LOGBOOK_EVENTS, &cursor.entry);
	platform_free(early->payload);
}

void history_load_page(struct pool *pool, struct logbook_page *page, const uint8_t *payload)
{
	struct cursor cursor = { .codec = codec_reader(payload, BLOCK_PAYLOAD_BYTES) };

	while (read_entry(&cursor))
		pool->logbook.entries = max_u64(pool->logbook.entries, cursor.entry.number);
	page->used_bytes = cursor.offset;
	memcpy(page->payload, payload, page->used_bytes);
}

void pool_note_event(struct pool *pool, const char *kind, const char *text)
{
	history_add(pool, LOGBOOK_EVENTS, kind, text);
	if (store_is_serving(&pool->store))
		store_want_checkpoint(&pool->store);
}

uint64_t pool_note_command(struct pool *pool, const char *user, const char *line)
{
	return history_add(pool, LOGBOOK_COMMANDS, user, line);
}

void pool_retract_command(struct pool *pool, uint64_t number)
{
	struct logbook_page *const page = page_of(&pool->logbook.parts[LOGBOOK_COMMANDS], number);

	if (!page)
		return;

	struct cursor cursor = { .codec = codec_reader(page->payload, page->used_bytes) };

	while (read_entry(&cursor) && cursor.entry.number != number)
		continue;
	if (cursor.codec.failed)
		return;
	memmove(page->payload + cursor.offset, page->payload + cursor.codec.used,
		page->used_bytes - cursor.codec.used);
	page->used_bytes -= cursor.codec.used - cursor.offset;
	page->dirty = true;
	if (number <= pool->logbook.frozen.entries && store_is_serving(&pool->store))
		store_want_checkpoint(&pool->store);
}

void pool_each_history_entry(const struct pool *pool, pool_history_fn *visit, void *context)
{
	struct cursor events, commands;

	begin(&events, &pool->logbook.parts[LOGBOOK_EVENTS]);
	begin(&commands, &pool->logbook.parts[LOGBOOK_COMMANDS]);
	while (events.page || commands.page) {
		const bool is_event = !commands.page ||
				      (events.page && events.entry.number < commands.entry.number);
		struct cursor *const next = is_event ? &events : &commands;
		const struct history_entry *const entry = &next->entry;

		visit(context,
		      &(struct pool_history_entry){ entry->number, entry->wall_seconds,
						    is_event ? entry->name : NULL,
						    is_event ? NULL : entry->name, entry->text });
		advance(next);
	}
}
