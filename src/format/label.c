#include "format/label.h"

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

int label_decode(struct label *label, const void *block)
{
	*label = (struct label){ 0 };
	return code_label(block_reader(block), label);
}
