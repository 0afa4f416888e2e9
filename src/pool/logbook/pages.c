#include "pool/logbook/pages.h"

#include "pool/logbook/history.h"
#include "runtime/platform.h"
#include "segment/read/fetch.h"

#define for_each_page(page, logbook)                                                               \
	for (__typeof__(&(logbook)->pages[0]) page = (logbook)->pages;                             \
	     (page) < (logbook)->pages + LOGBOOK_MOST_PAGES; (page)++)

void logbook_init(struct pool *pool)
{
	struct logbook *const logbook = &pool->logbook;

	for (size_t part = 0; part < LOGBOOK_PARTS; part++)
		logbook->parts[part].pages = &logbook->pages[part * LOGBOOK_MOST_HISTORY_PAGES];
	condition_init(&logbook->changed);
	condition_init(&logbook->keeper.asked);
	history_reserve(pool);
}

static uint64_t sum_errors(const struct member *member)
{
	const struct member_errors *const errors = member_errors(member);

	return member_exists(member) ? errors->reads + errors->writes + errors->checksums : 0;
}

struct logbook_stamp logbook_stamp(const struct pool *pool)
{
	struct logbook_stamp stamp = { store_checkpoints_begun(&pool->store), pool->logbook.entries,
				       losses_changes(&pool->set), 0 };

	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++)
		stamp.errors += sum_errors(store_member(&pool->store, slot));
	return stamp;
}

static void load_errors(struct store *store, const struct device_errors *errors)
{
	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		struct member *const member = store_member(store, slot);

		if (member_exists(member) &&
		    uuid_equal(&member_description(member)->uuid, &errors->device))
			member_count_errors(member,
					    (struct member_errors){ errors->reads, errors->writes,
								    errors->checksums });
	}
}

static void load_losses(struct volume_set *set, const uint8_t *block)
{
	struct codec codec = block_reader(block);
	struct loss loss = { 0 };

	for (loss_code(&codec, &loss); !codec.failed; loss_code(&codec, &loss))
		losses_load(set, &loss);
}

static int load_page(struct pool *pool, const struct logbook_link *link, uint8_t *block)
{
	struct store *const store = &pool->store;
	struct logbook_pages *const part = &pool->logbook.parts[link->part];
	const struct segment *const segment =
		table_segment(store, location_segment(link->location));
	const bool of_losses = link->part == LOGBOOK_LOSSES;

	if (part->count == (of_losses ? LOGBOOK_MOST_LOSS_PAGES : LOGBOOK_MOST_HISTORY_PAGES) ||
	    !segment || segment_role(segment) != SEGMENT_METADATA ||
	    location_position(link->location) >= segment_length(segment))
		return -EBADMSG;
	if (fetch_metadata(store, link->location, BLOCK_MANIFEST, block)) {
		if (of_losses)
			losses_set_unlisted(&pool->set, losses_unlisted(&pool->set) + 1);
		return 0;
	}

	uint8_t *const payload = of_losses ? NULL : wait_allocate(BLOCK_PAYLOAD_BYTES);
	struct logbook_page *const page = &part->pages[part->count++];

	platform_free(page->payload);
	*page = (struct logbook_page){ .location = link->location, .payload = payload };
	segment_account(store, link->location, 1);
	if (of_losses)
		load_losses(&pool->set, block);
	else
		history_load_page(pool, page, block + BLOCK_FRAME_BYTES);
	return 0;
}

static int load_head(struct pool *pool, const struct logbook_head *head)
{
	const struct logbook_page early = history_set_aside(pool);
	uint8_t *const block = wait_allocate_blocks(1);
	int result = 0;

	pool->logbook.scrubber.record = head->scrub;
	losses_set_unlisted(&pool->set, head->unlisted);
	for (uint32_t i = 0; i < head->device_count; i++)
		load_errors(&pool->store, &head->devices[i]);
	for (uint32_t i = 0; i < head->page_count && !result; i++)
		result = load_page(pool, &head->pages[i], block);
	platform_free(block);
	pool->logbook.paged_loss_changes = losses_changes(&pool->set);
	history_put_back(pool, &early);
	return result;
}

int logbook_load(struct pool *pool, const struct manifest *manifest)
{
	struct codec codec = codec_reader(manifest->logbook, manifest->counts.logbook_bytes);
	struct logbook_head head = { 0 };

	if (!manifest->counts.logbook_bytes)
		return 0;
	logbook_head_code(&codec, &head);
	return codec_result(&codec) ?: load_head(pool, &head);
}

static void release(struct pool *pool, struct logbook_page *page)
{
	segment_account(&pool->store, page->location, -1);
	page->location = LOCATION_HOLE;
}

/* The list has no order, so any change to it changes every page. */
static void repage_losses(struct pool *pool)
{
	struct logbook_pages *const part = &pool->logbook.parts[LOGBOOK_LOSSES];

	if (pool->logbook.paged_loss_changes == losses_changes(&pool->set))
		return;
	pool->logbook.paged_loss_changes = losses_changes(&pool->set);
	for (uint32_t i = 0; i < part->count; i++) {
		release(pool, &part->pages[i]);
		part->pages[i].dirty = false;
	}
	part->count = (uint32_t)divide_up(losses_count(&pool->set), LOSS_PAGE_RECORDS);
	for (uint32_t i = 0; i < part->count; i++)
		part->pages[i].dirty = true;
}

uint32_t logbook_count_dirty(struct pool *pool)
{
	uint32_t dirty = 0;

	repage_losses(pool);
	for_each_page(page, &pool->logbook) dirty += page->dirty;
	return dirty;
}

uint32_t logbook_manifest_bytes(const struct pool *pool)
{
	uint32_t devices = 0, pages = 0;

	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++)
		devices += sum_errors(store_member(&pool->store, slot)) != 0;
	for (size_t part = 0; part < LOGBOOK_PARTS; part++)
		pages += pool->logbook.parts[part].count;
	return (uint32_t)logbook_head_bytes(devices, pages);
}

static void encode_page(const struct pool *pool, const struct logbook_page *page, uint8_t *block)
{
	struct codec codec = block_writer(block);

	if (page->payload) {
		codec_bytes(&codec, page->payload, page->used_bytes);
		return;
	}

	const uint32_t first =
		(uint32_t)(page - pool->logbook.parts[LOGBOOK_LOSSES].pages) * LOSS_PAGE_RECORDS;

	for (uint32_t i = first; i < min_u32(first + LOSS_PAGE_RECORDS, losses_count(&pool->set));
	     i++) {
		struct loss loss = losses_at(&pool->set, i)->loss;

		loss_code(&codec, &loss);
	}
	work_count(LOSS_PAGE_RECORDS);
}

void logbook_freeze(struct pool *pool, logbook_place_fn *place, void *context)
{
	for_each_page(page, &pool->logbook)
	{
		uint8_t *block;

		page->frozen = page->dirty;
		if (!page->dirty)
			continue;
		release(pool, page);
		page->location = place(context, &block);
		page->dirty = false;
		encode_page(pool, page, block);
	}
	pool->logbook.frozen = logbook_stamp(pool);
}

static void list_errors(const struct store *store, struct logbook_head *head)
{
	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);
		const struct member_errors *const errors = member_errors(member);

		if (sum_errors(member))
			head->devices[head->device_count++] =
				(struct device_errors){ member_description(member)->uuid,
							errors->reads, errors->writes,
							errors->checksums };
	}
}

static void discount(struct manifest *manifest, location_t location)
{
	for (uint32_t i = 0; i < manifest->counts.metadata_segments; i++)
		if (manifest->metadata_segments[i].shape.id == location_segment(location))
			manifest->metadata_segments[i].state.live_blocks--;
}

void logbook_fill_manifest(const struct pool *pool, struct manifest *manifest)
{
	struct logbook_head head = { .unlisted = losses_unlisted(&pool->set),
				     .scrub = pool->logbook.scrubber.record };

	list_errors(&pool->store, &head);
	for (enum logbook_part which = 0; which < LOGBOOK_PARTS; which++) {
		const struct logbook_pages *const part = &pool->logbook.parts[which];

		for (uint32_t i = 0; i < part->count; i++) {
			head.pages[head.page_count++] =
				(struct logbook_link){ which, part->pages[i].location };
			discount(manifest, part->pages[i].location);
		}
	}
	manifest->counts.logbook_bytes = logbook_manifest_bytes(pool);

	struct codec codec = codec_writer(manifest->logbook, manifest->counts.logbook_bytes);

	logbook_head_code(&codec, &head);
	ASSERT(!codec.failed);
}

void logbook_settle(struct pool *pool, bool durable)
{
	struct logbook *const logbook = &pool->logbook;

	for_each_page(page, logbook)
	{
		if (page->frozen && !durable) {
			release(pool, page);
			page->dirty = true;
		}
		page->frozen = false;
	}
	if (!durable)
		return;
	logbook->saved = logbook->frozen;
	condition_broadcast(&logbook->changed);
	/* Whatever changes what the losses mean is followed by a checkpoint. */
	logbook->keeper.review_due |= losses_count(&pool->set) != 0;
	if (logbook->keeper.review_due)
		losses_wake(&pool->set);
}

void logbook_rewrite_pages(struct pool *pool, uint32_t segment)
{
	for_each_page(page, &pool->logbook) page->dirty |=
		location_segment(page->location) == segment;
}
