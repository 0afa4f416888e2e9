#include "format/logbook.h"

#include <string.h>

#define FIGURES_BYTES 48
#define FIXED_HEAD_BYTES (4 + 1 + 2 * FIGURES_BYTES + 16 + 1 + 2)
#define DEVICE_BYTES 40
#define LINK_BYTES (1 + LOCATION_BYTES)

size_t logbook_head_bytes(uint32_t devices, uint32_t pages)
{
	return FIXED_HEAD_BYTES + (size_t)devices * DEVICE_BYTES + (size_t)pages * LINK_BYTES;
}

static void code_figures(struct codec *codec, struct scrub_figures *figures)
{
	CODEC_FIELD(codec, figures->started_at, 8);
	CODEC_FIELD(codec, figures->finished_at, 8);
	CODEC_FIELD(codec, figures->done_blocks, 8);
	CODEC_FIELD(codec, figures->total_blocks, 8);
	CODEC_FIELD(codec, figures->repaired_blocks, 8);
	CODEC_FIELD(codec, figures->lost_blocks, 8);
}

static void code_scrub(struct codec *codec, struct scrub_record *scrub)
{
	CODEC_FIELD(codec, scrub->activity, 1);
	codec_require(codec, scrub->activity <= SCRUB_PAUSED);
	code_figures(codec, &scrub->pass.figures);
	CODEC_FIELD(codec, scrub->pass.next_id, 4);
	CODEC_FIELD(codec, scrub->pass.before_serial, 8);
	CODEC_FIELD(codec, scrub->pass.unlisted, 4);
	code_figures(codec, &scrub->last);
}

void logbook_head_code(struct codec *codec, struct logbook_head *head)
{
	CODEC_FIELD(codec, head->unlisted, 4);
	code_scrub(codec, &head->scrub);
	CODEC_FIELD(codec, head->device_count, 1);
	codec_require(codec, head->device_count <= MAX_MEMBERS);
	for (uint32_t i = 0; i < head->device_count && !codec->failed; i++) {
		codec_uuid(codec, &head->devices[i].device);
		CODEC_FIELD(codec, head->devices[i].reads, 8);
		CODEC_FIELD(codec, head->devices[i].writes, 8);
		CODEC_FIELD(codec, head->devices[i].checksums, 8);
	}
	CODEC_FIELD(codec, head->page_count, 2);
	codec_require(codec, head->page_count <= LOGBOOK_MOST_PAGES);
	for (uint32_t i = 0; i < head->page_count && !codec->failed; i++) {
		CODEC_FIELD(codec, head->pages[i].part, 1);
		CODEC_FIELD(codec, head->pages[i].location, LOCATION_BYTES);
		codec_require(codec, head->pages[i].part < LOGBOOK_PARTS);
	}
}

/* A frame has few blocks, so its slot fits beside their count. */
static void code_loss_extent(struct codec *codec, struct loss *loss, bool of_frame)
{
	frame_slot_t slot = location_slot(loss->location);

	CODEC_FIELD(codec, loss->address, 5);
	CODEC_FIELD(codec, loss->blocks, of_frame ? 3 : 5);
	slot = of_frame ? (frame_slot_t)codec_number(codec, slot, 2) : 0;
	loss->location = location_of_frame(
		codec_number(codec, location_block(loss->location), LOCATION_BYTES), slot);
	codec_require(codec, !of_frame || (slot_valid(slot) && loss->blocks <= CLUSTER_BLOCKS));
}

void loss_code(struct codec *codec, struct loss *loss)
{
	enum {
		OF_FRAME = 0x80
	};
	const uint64_t kind = codec_number(
		codec, loss->kind | (location_is_frame(loss->location) ? OF_FRAME : 0), 1);

	loss->kind = (enum loss_kind)(kind % OF_FRAME);
	CODEC_FIELD(codec, loss->branch, 4);
	CODEC_FIELD(codec, loss->sequence, 8);
	code_loss_extent(codec, loss, kind & OF_FRAME);
	CODEC_FIELD(codec, loss->serial, 8);
	codec_require(codec, loss->kind > LOSS_NONE && loss->kind < LOSS_KINDS && loss->blocks &&
				     loss->address + loss->blocks <= MAX_VOLUME_BLOCKS);
}

static void code_text(struct codec *codec, char *text, size_t room)
{
	const size_t bytes = codec_number(codec, codec->writing ? strlen(text) : 0, 2);

	if (!codec_require(codec, bytes < room))
		return;
	codec_bytes(codec, text, bytes);
	text[bytes] = '\0';
}

void history_entry_code(struct codec *codec, struct history_entry *entry)
{
	CODEC_FIELD(codec, entry->number, 8);
	codec_require(codec, entry->number != 0);
	CODEC_FIELD(codec, entry->wall_seconds, 8);
	code_text(codec, entry->name, sizeof(entry->name));
	code_text(codec, entry->text, sizeof(entry->text));
}
