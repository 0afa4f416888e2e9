#include "format/root.h"

static void code_member(struct codec *codec, struct member_description *member,
			const struct group_description *groups)
{
	CODEC_FIELD(codec, member->state, 1);
	if (member->state == MEMBER_VACANT)
		return;
	codec_uuid(codec, &member->uuid);
	CODEC_FIELD(codec, member->kind, 1);
	CODEC_FIELD(codec, member->group, 1);
	CODEC_FIELD(codec, member->zone_count, 4);
	CODEC_FIELD(codec, member->zone_capacity_blocks, 4);
	CODEC_FIELD(codec, member->write_unit_blocks, 1);
	codec_require(codec, member->state <= MEMBER_ABANDONED && member->kind < DEVICE_KINDS &&
				     member->group < MAX_GROUPS && groups[member->group].name[0]);
	codec_require(codec,
		      is_power_of_two(member->write_unit_blocks) &&
			      member->write_unit_blocks <= DEVICE_MAX_WRITE_UNIT_BLOCKS &&
			      member->zone_capacity_blocks / 4 >= member->write_unit_blocks &&
			      member->zone_count > 2 && member->zone_count <= MAX_SEGMENTS);
}

static void code_membership(struct codec *codec, struct membership *membership)
{
	CODEC_FIELD(codec, membership->spare_percent, 1);
	CODEC_FIELD(codec, membership->cache_copies, 1);
	codec_require(codec, membership->spare_percent < 100 &&
				     membership->cache_copies <= MAX_PARITY + 1);
	for (uint32_t i = 0; i < MAX_GROUPS; i++) {
		codec_name(codec, membership->groups[i].name, NAME_BYTES);
		if (membership->groups[i].name[0])
			codec_parity(codec, &membership->groups[i].parity);
	}
	for (uint32_t i = 0; i < MAX_MEMBERS; i++)
		code_member(codec, &membership->members[i], membership->groups);
}

static void code_run(struct codec *codec, struct manifest_run *run)
{
	shape_code(codec, &run->shape);
	CODEC_FIELD(codec, run->position, 4);
	CODEC_FIELD(codec, run->blocks, 4);
	codec_require(codec, run->blocks && run->shape.parity.data == 1 &&
				     (uint64_t)run->position + run->blocks <= run->shape.rows);
}

static int code_root(struct codec codec, struct root *root)
{
	CODEC_FIELD(&codec, root->generation, 8);
	CODEC_FIELD(&codec, root->wall_seconds, 8);
	CODEC_FIELD(&codec, root->destaged_until, 8);
	code_membership(&codec, &root->membership);
	CODEC_FIELD(&codec, root->run_count, 1);
	codec_require(&codec, root->run_count <= ROOT_MAX_RUNS);
	for (uint32_t i = 0; i < root->run_count && !codec.failed; i++)
		code_run(&codec, &root->runs[i]);
	CODEC_FIELD(&codec, root->settled_features, 1);
	codec_require(&codec, root->settled_features <= MAX_FEATURES);
	extensions_code(&codec, &root->extensions);
	codec_require(&codec, root->extensions.bytes <= EXTENSIONS_OF_ROOT_MOST_BYTES);
	return codec_result(&codec);
}

void root_encode(const struct root *root, void *block)
{
	struct root copy = *root;

	ASSERT(code_root(block_writer(block), &copy) == 0);
}

int root_decode(struct root *root, const void *block)
{
	*root = (struct root){ 0 };
	return code_root(block_reader(block), root);
}

const char *member_state_name(enum member_state state)
{
	static const char *const names[] = { "vacant", "online",    "leaving", "missing",
					     "failed", "abandoned", "joining" };

	return names[state];
}

uint64_t root_generation(const void *block)
{
	struct codec codec = block_reader(block);

	return codec_number(&codec, 0, 8);
}
