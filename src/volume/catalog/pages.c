#include "volume/catalog/pages.h"

#include "runtime/platform.h"
#include "volume/volume.h"

static struct catalog_page *page_of(const struct catalog_block *block)
{
	return CONTAINER_OF(block, struct catalog_page, block);
}

static struct catalog_index *index_at(const struct list *link)
{
	return CONTAINER_OF(link, struct catalog_index, sibling_link);
}

static struct catalog_page *page_at(const struct list *link)
{
	return CONTAINER_OF(link, struct catalog_page, sibling_link);
}

void catalog_init(struct catalog *catalog)
{
	*catalog = (struct catalog){ .most_members = CATALOG_INDEX_PAGES };
	list_init(&catalog->indexes);
	list_init(&catalog->dirty);
	list_init(&catalog->frozen);
	list_init(&catalog->outdated);
	list_init(&catalog->roomy);
}

void catalog_free(struct catalog *catalog)
{
	list_for_each_safe(index, &catalog->indexes) {
		list_for_each_safe(page, &index_at(index)->block.members)
			platform_free(page_at(page));
		platform_free(index_at(index));
	}
}

void catalog_limit_members(struct volume_set *set, uint32_t most)
{
	set->catalog.most_members = most;
}

void catalog_begin_paging(struct volume_set *set)
{
	set->catalog.paged = true;
	for (size_t i = 0; i < set->layer_count; i++)
		if (!set->layers[i]->entry.page)
			layer_touch(set->layers[i]);
}

bool catalog_is_paged(const struct volume_set *set)
{
	return set->catalog.paged;
}

uint32_t catalog_index_count(const struct volume_set *set)
{
	return set->catalog.index_count;
}

uint32_t catalog_block_count(const struct volume_set *set)
{
	return set->catalog.index_count + set->catalog.page_count;
}

void catalog_begin_count(struct volume_set *set)
{
	set->catalog.counts++;
}

bool catalog_count_page(const struct layer *layer)
{
	struct catalog_page *const page = layer->entry.page;

	if (!page || page->counted_in == layer->set->catalog.counts)
		return false;
	page->counted_in = layer->set->catalog.counts;
	return true;
}

/* A dirty page's index is dirty too. */
static void make_dirty(struct volume_set *set, struct catalog_block *block)
{
	for (; block && block->location != LOCATION_HOLE;
	     block = block->index ? &block->index->block : NULL) {
		segment_account(set->store, block->location, -1);
		block->location = LOCATION_HOLE;
		list_remove(&block->link);
		list_append(&set->catalog.dirty, &block->link);
		set->catalog.dirty_count++;
	}
}

static void begin_block(struct volume_set *set, struct catalog_block *block, location_t location)
{
	list_init(&block->members);
	block->location = location;
	if (location != LOCATION_HOLE)
		return;
	list_append(&set->catalog.dirty, &block->link);
	set->catalog.dirty_count++;
	if (block->index)
		make_dirty(set, &block->index->block);
}

/* It is dirty, and so holds no place on the devices. */
static void end_block(struct catalog *catalog, struct catalog_block *block)
{
	list_remove(&block->link);
	catalog->dirty_count--;
}

void catalog_adopt_index(struct volume_set *set, struct catalog_index *index, location_t location)
{
	begin_block(set, &index->block, location);
	list_append(&set->catalog.indexes, &index->sibling_link);
	set->catalog.index_count++;
}

void catalog_adopt_page(struct volume_set *set, struct catalog_index *index,
			struct catalog_page *page, location_t location)
{
	page->block.index = index;
	begin_block(set, &page->block, location);
	list_append(&index->block.members, &page->sibling_link);
	list_append(&set->catalog.roomy, &page->roomy_link);
	index->block.count++;
	set->catalog.page_count++;
}

static void drop_page(struct catalog *catalog, struct catalog_page *page)
{
	struct catalog_index *const index = page->block.index;

	end_block(catalog, &page->block);
	list_remove(&page->sibling_link);
	list_remove(&page->roomy_link);
	catalog->page_count--;
	platform_free(page);
	if (--index->block.count)
		return;
	end_block(catalog, &index->block);
	list_remove(&index->sibling_link);
	catalog->index_count--;
	platform_free(index);
}

void catalog_enter(struct layer *layer, struct catalog_page *page, uint32_t bytes)
{
	layer->entry.page = page;
	layer->entry.bytes = bytes;
	list_append(&page->block.members, &layer->entry.link);
	page->block.count++;
	page->bytes += layer->entry.bytes;
}

void catalog_forget(struct layer *layer)
{
	struct catalog *const catalog = &layer->set->catalog;
	struct catalog_page *const page = layer->entry.page;

	if (!page)
		return;
	make_dirty(layer->set, &page->block);
	list_remove(&layer->entry.link);
	layer->entry.page = NULL;
	page->bytes -= layer->entry.bytes;
	if (!--page->block.count)
		drop_page(catalog, page);
	else if (!list_linked(&page->roomy_link))
		list_append(&catalog->roomy, &page->roomy_link);
}

void catalog_outdate(struct layer *layer)
{
	struct catalog_page *const page = layer->entry.page;

	if (!page)
		return;
	page->outdated = true;
	if (!list_linked(&page->block.link))
		list_append(&layer->set->catalog.outdated, &page->block.link);
}

void catalog_dirty_outdated(struct volume_set *set, uint32_t most)
{
	const struct list *const outdated = &set->catalog.outdated;

	for (; most && !list_empty(outdated); most--)
		make_dirty(set, CONTAINER_OF(outdated->next, struct catalog_block, link));
}

static struct catalog_index *find_index(struct volume_set *set)
{
	list_for_each(link, &set->catalog.indexes)
		if (index_at(link)->block.count < set->catalog.most_members)
			return index_at(link);

	struct catalog_index *const index = platform_allocate(sizeof(*index));

	if (index)
		catalog_adopt_index(set, index, LOCATION_HOLE);
	return index;
}

static struct catalog_page *add_page(struct volume_set *set)
{
	struct catalog_page *const page = platform_allocate(sizeof(*page));
	struct catalog_index *const index = page ? find_index(set) : NULL;

	if (!index) {
		platform_free(page);
		return NULL;
	}
	catalog_adopt_page(set, index, page, LOCATION_HOLE);
	return page;
}

/* A page that is passed over is not tried again until a record has left it. */
static struct catalog_page *find_room(struct volume_set *set, uint32_t bytes)
{
	struct catalog *const catalog = &set->catalog;

	for (; !list_empty(&catalog->roomy); list_pop(&catalog->roomy)) {
		struct catalog_page *const page =
			CONTAINER_OF(catalog->roomy.next, struct catalog_page, roomy_link);

		if (page->bytes + bytes <= CATALOG_PAGE_BYTES &&
		    page->block.count < catalog->most_members)
			return page;
	}
	return add_page(set);
}

int catalog_lodge(struct layer *layer, uint32_t bytes)
{
	struct catalog_entry *const entry = &layer->entry;

	if (entry->page && entry->page->bytes - entry->bytes + bytes <= CATALOG_PAGE_BYTES) {
		entry->page->bytes += bytes - entry->bytes;
		entry->bytes = bytes;
	} else {
		catalog_forget(layer);

		struct catalog_page *const page = find_room(layer->set, bytes);

		if (!page)
			return -ENOMEM;
		catalog_enter(layer, page, bytes);
	}
	make_dirty(layer->set, &entry->page->block);
	return 0;
}

void catalog_list_indexes(const struct volume_set *set, location_t *locations)
{
	list_for_each(link, &set->catalog.indexes)
		*locations++ = index_at(link)->block.location;
}

void catalog_settle(struct volume_set *set, bool durable)
{
	struct list *link;

	while ((link = list_pop(&set->catalog.frozen))) {
		struct catalog_block *const block = CONTAINER_OF(link, struct catalog_block, link);

		if (!durable)
			make_dirty(set, block);
		else if (block->index && page_of(block)->outdated)
			list_append(&set->catalog.outdated, link);
	}
}

static void rewrite_block(struct volume_set *set, struct catalog_block *block, uint32_t segment,
			  uint32_t *budget)
{
	if (!*budget || location_segment(block->location) != segment)
		return;
	make_dirty(set, block);
	--*budget;
}

void catalog_rewrite(struct volume_set *set, uint32_t segment, uint32_t *budget)
{
	list_for_each(index, &set->catalog.indexes) {
		rewrite_block(set, &index_at(index)->block, segment, budget);
		list_for_each(page, &index_at(index)->block.members)
			rewrite_block(set, &page_at(page)->block, segment, budget);
	}
}

void catalog_each_block(const struct volume_set *set,
			void (*visit)(void *context, location_t location), void *context)
{
	list_for_each(index, &set->catalog.indexes) {
		visit(context, index_at(index)->block.location);
		list_for_each(page, &index_at(index)->block.members)
			visit(context, page_at(page)->block.location);
	}
}
