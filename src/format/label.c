#include "format/label.h"

#include <string.h>

#define PARTITION_TABLE_OFFSET_BYTES 446 /* in the block, as in any MBR */
#define FEATURES_BEFORE_TABLE 9
#define OWNER_OFFSET_BYTES 2048 /* in the block, past the longest list of features */

static void code_owner(struct codec *codec, struct owner *owner)
{
	codec->used = OWNER_OFFSET_BYTES - BLOCK_FRAME_BYTES;
	CODEC_FIELD(codec, owner->state, 1);
	if (owner->state == OWNER_UNKNOWN)
		return;
	CODEC_FIELD(codec, owner->run, 8);
	codec_name(codec, owner->machine.id, MACHINE_TEXT_BYTES);
	codec_name(codec, owner->machine.name, MACHINE_TEXT_BYTES);
	codec_require(codec, owner->state <= OWNER_BIDDING && owner->run);
}

static int code_label(struct codec codec, struct label *label)
{
	codec_name(&codec, label->pool_name, NAME_BYTES);
	codec_uuid(&codec, &label->device);
	CODEC_FIELD(&codec, label->slot, 1);
	CODEC_FIELD(&codec, label->kind, 1);
	CODEC_FIELD(&codec, label->zone_size_blocks, 4);
	CODEC_FIELD(&codec, label->write_unit_blocks, 2);
	CODEC_FIELD(&codec, label->generation, 8);
	feature_list_code(&codec, &label->features);
	code_owner(&codec, &label->owner);
	codec_require(&codec, label->slot < MAX_MEMBERS && label->kind < DEVICE_KINDS);
	codec_require(&codec, is_power_of_two(label->write_unit_blocks) &&
				      label->write_unit_blocks <= DEVICE_MAX_WRITE_UNIT_BLOCKS &&
				      label->zone_size_blocks / 4 >= label->write_unit_blocks);
	return codec_result(&codec);
}

void label_encode(const struct label *label, void *block)
{
	struct label copy = *label;

	ASSERT(code_label(block_writer(block), &copy) == 0);
}

/* A protective MBR, with no GPT behind it: tools see a table, and the kernel sees no partition. */
void label_protect(const struct label *label, void *block)
{
	static const uint8_t table[] = {
		0x00,	     0x00, 0x02, 0x00, /* not bootable; from the second sector */
		0xee,	     0xff, 0xff, 0xff, /* protective; to the last */
		0x01,	     0x00, 0x00, 0x00, /* the same as a start */
		0xff,	     0xff, 0xff, 0xff, /* and a length */
		[64] = 0x55, 0xaa,
	};

	if (label->features.count <= FEATURES_BEFORE_TABLE)
		memcpy((uint8_t *)block + PARTITION_TABLE_OFFSET_BYTES, table, sizeof(table));
}

int label_decode(struct label *label, const void *block)
{
	*label = (struct label){ 0 };
	return code_label(block_reader(block), label);
}

const char *owner_state_name(enum owner_state state)
{
	static const char *const names[] = { "unknown", "beating",  "silent",
					     "locking", "released", "bidding" };

	return names[state];
}

void beat_encode(uint64_t number, void *block)
{
	struct codec codec = block_writer(block);

	codec_number(&codec, number, 8);
}

uint64_t beat_number(const void *block)
{
	struct codec codec = block_reader(block);

	return codec_number(&codec, 0, 8);
}
