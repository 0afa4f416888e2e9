#include "growth.h"

#include <string.h>

#include "client.h"
#include "faults.h"
#include "ledger.h"
#include "pool/admin/extend.h"
#include "rules.h"
#include "segment/table.h"
#include "world.h"

#define FIRST_UNUSED_TAG 256
#define FEATURES 4
#define CLAIMS 16
#define LONGEST_VALUE 200
#define INVENTED_GENERATION (UINT64_C(1) << 40) /* of a salvage that found no root */

static const struct feature features[] = {
	{ FEATURE_COMPATIBLE, "ignored" },
	{ FEATURE_COMPATIBLE, "also-ignored" },
	{ FEATURE_READ_ONLY_COMPATIBLE, "only-read" },
	{ FEATURE_INCOMPATIBLE, "refused" },
	OWN_FEATURES,
	{ 0 },
};

/* So many bytes, made from a number. */
struct value {
	bool present;
	uint32_t bytes, number;
};

/* One record. A change that fails may have been made or not, so it is the record's last. */
struct claim {
	bool taken, in_doubt;
	struct extension_owner owner;
	uint64_t identity;
	uint16_t tag;
	struct value answered, tried;
};

static struct {
	uint32_t on; /* a bit for each feature whose turning on was answered */
	/* Drives' counts of changes: when a label first had a feature, and what flushes have
	 * covered. */
	uint64_t labelled[RIG_MAX_DRIVES][LABEL_ZONES][FEATURES], flushed[RIG_MAX_DRIVES];
	struct claim claims[CLAIMS];
	uint32_t numbers;
	uint64_t salvages;
} growth;

const struct feature *known_features(void)
{
	return features;
}

void growth_begin(void)
{
	memset(&growth, 0, sizeof(growth));
	growth.salvages = totals->salvages;
}

/* Returns false if the label is not intact. */
static bool peek_label(const struct drive *drive, uint32_t zone, struct label *label)
{
	const uint8_t *const block =
		media_peek(&drive->media, (uint64_t)zone * ledger_drive(drive)->zone_size_blocks);
	struct block_address address;
	uint32_t version;

	return block && block_inspect(block, &address, &version) == BLOCK_LABEL &&
	       address.position == zone && !label_decode(label, block);
}

void growth_landed(const struct drive *drive, const struct device_io *io, int result,
		   uint64_t covered)
{
	const size_t index = (size_t)(drive - rig.drives);
	struct label label;

	if (io->operation == DEVICE_FLUSH && !result)
		growth.flushed[index] = max_u64(growth.flushed[index], covered);
	if (io->operation != DEVICE_WRITE || io->zone >= LABEL_ZONES || io->offset_blocks ||
	    !peek_label(drive, io->zone, &label))
		return;
	for (uint32_t i = 0; i < FEATURES; i++)
		if (!growth.labelled[index][io->zone][i] &&
		    feature_list_find(&label.features, &features[i]) >= 0)
			growth.labelled[index][io->zone][i] = drive->media.changes;
}

/* One label may be missing, in the midst of its renewal. */
static void check_labels(const struct drive *drive, uint32_t wanted, const char *when)
{
	const size_t index = (size_t)(drive - rig.drives);
	struct label label;

	/* A start goes on with a member whose label is worn out, and lacks a compatible feature. */
	for (uint32_t i = 0; i < FEATURES && faults_took_space(); i++)
		if (features[i].class == FEATURE_COMPATIBLE)
			wanted &= ~(1U << i);
	for (uint32_t zone = 0; zone < LABEL_ZONES; zone++) {
		if (!peek_label(drive, zone, &label))
			continue;
		for (uint32_t i = 0; i < FEATURES; i++)
			EXPECT(!(wanted >> i & 1) ||
				       (feature_list_find(&label.features, &features[i]) >= 0 &&
					growth.labelled[index][zone][i] <= growth.flushed[index]),
			       "rule: label %u of %s does not durably have the feature %s %s", zone,
			       drive->name, features[i].name, when);
	}
}

static const struct drive *drive_of(const struct member *member)
{
	for (const struct drive *drive = rig.drives; drive < rig.drives + rig.drive_count; drive++)
		if (uuid_equal(&ledger_drive(drive)->uuid, &member_description(member)->uuid))
			return drive;
	return NULL;
}

/* A feature that is to keep older builds out must be on the absent members too. */
static void check_members(uint32_t index, const char *when)
{
	for (uint32_t slot = 0; slot < store_slots(&rig.pool->store); slot++) {
		const struct member *const member = store_member(&rig.pool->store, slot);
		const enum member_state state = member_state(member);

		if (state != MEMBER_VACANT && state != MEMBER_JOINING && drive_of(member) &&
		    (member_working(member) || features[index].class != FEATURE_COMPATIBLE))
			check_labels(drive_of(member), 1U << index, when);
	}
}

static bool takes_data(const struct drive *drive)
{
	if (!rig_is_up())
		return false;

	const struct member *const member =
		store_member(&rig.pool->store, ledger_drive(drive)->slot);

	return member_takes_data(member) && member_device(member)->path == drive->name;
}

static bool erases_header(const struct device_io *io)
{
	static const uint8_t zeroes[BLOCK_BYTES];

	return io->count == io->device->geometry.write_unit_blocks &&
	       !memcmp(io->vectors[0].iov_base, zeroes, BLOCK_BYTES);
}

/*
 * Any segment that starts might use the features, and a member that is online might be given one.
 * Zeroes over a dead segment's header start none, and mean the same to every build.
 */
void growth_submitted(const struct drive *drive, const struct device_io *io)
{
	if (growth.on && io->operation == DEVICE_WRITE && !io->offset_blocks && !rig.crashed &&
	    ((io->zone >= LABEL_ZONES && !erases_header(io)) || takes_data(drive)) &&
	    !client_ever_exposed())
		check_labels(drive, growth.on, "while it takes data");
}

void growth_enable_feature(struct step *step)
{
	const uint32_t index =
		choose_between(step, "feature", 0, FEATURES - 1, (uint32_t)pick_below(FEATURES));
	struct error error;
	const int result = pool_enable_feature(rig.pool, features[index].name, &error);

	TRACE("turn on %s: %s", features[index].name, result ? error.text : "done");
	if (!rig_is_up() || client_ever_exposed())
		return;
	EXPECT(!result || faults_injected() || faults_ever_harmed(), "cannot turn on a feature: %s",
	       error.text);
	EXPECT(result != -ENXIO || !(growth.on >> index & 1), "a feature that is on is refused: %s",
	       error.text);
	if (result)
		return;
	growth.on |= 1U << index;
	check_members(index, "when that is answered");
}

/* Ids may be used again, after a crash or a salvage. The owner must exist. */
static uint64_t identify(struct extension_owner owner)
{
	uint64_t identity = 0;

	if (owner.kind == EXTENSION_OF_SEGMENT)
		return segment_shape(table_segment(&rig.pool->store, owner.id))->nonce;
	if (owner.kind == EXTENSION_OF_VOLUME)
		memcpy(&identity,
		       &volume_description(volume_find_id(&rig.pool->set, owner.id))->uuid,
		       sizeof(identity));
	return identity;
}

static bool has_owner(const struct claim *claim)
{
	return claim->taken && pool_extensions(rig.pool, claim->owner) &&
	       identify(claim->owner) == claim->identity;
}

static struct extension_owner choose_owner(struct step *step)
{
	static const char *const kinds[] = { "root", "volume", "layer", "segment" };
	const struct volume_set *const set = &rig.pool->set;
	struct extension_owner owner = { .kind = CHOOSE_ANY(step, "of", kinds) };
	const uint32_t which = (uint32_t)choose(step, "which", pick_scale(64));

	if (owner.kind == EXTENSION_OF_VOLUME && volume_count(set))
		owner.id = volume_description(volume_at(set, which % volume_count(set)))->id;
	else if (owner.kind == EXTENSION_OF_LAYER)
		owner.id = layer_id(layer_at(set, which % layer_count(set)));
	else if (owner.kind == EXTENSION_OF_SEGMENT)
		owner.id = which;
	return owner;
}

static struct extension spell(uint16_t tag, struct value value, uint8_t bytes[LONGEST_VALUE])
{
	for (uint32_t i = 0; i < value.bytes; i++)
		bytes[i] = (uint8_t)scramble((uint64_t)value.number << 32 | i);
	return (struct extension){ tag, value.bytes, value.present ? bytes : NULL };
}

static bool holds(const struct claim *claim, struct value value)
{
	uint8_t bytes[LONGEST_VALUE];
	const struct extension wanted = spell(claim->tag, value, bytes);
	const struct extension found =
		extensions_find(pool_extensions(rig.pool, claim->owner), claim->tag);

	if (!wanted.value || !found.value)
		return wanted.value == found.value;
	return wanted.bytes == found.bytes && !memcmp(wanted.value, found.value, found.bytes);
}

static bool is_refusal(int result)
{
	return result == -ENOENT || result == -E2BIG || result == -ENOSPC;
}

void growth_set_extension(struct step *step)
{
	struct claim *const claim = &growth.claims[choose_between(step, "record", 0, CLAIMS - 1,
								  pick_scale(CLAIMS) - 1)];
	const struct extension_owner owner = choose_owner(step);
	const struct value value = {
		.present = !choose(step, "removes", pick_one_in(6)),
		.bytes = choose_between(step, "bytes", 0, LONGEST_VALUE,
					pick_scale(LONGEST_VALUE) - 1),
		.number = ++growth.numbers,
	};
	const uint64_t moment = model_moment();
	uint8_t bytes[LONGEST_VALUE];
	struct error error;

	if (claim->in_doubt || !pool_extensions(rig.pool, owner))
		return;
	if (!has_owner(claim))
		*claim = (struct claim){
			.taken = true,
			.owner = owner,
			.identity = identify(owner),
			.tag = (uint16_t)((value.number + FIRST_UNUSED_TAG) |
					  (value.number % 2 ? EXTENSION_UNINHERITED : 0)),
		};
	claim->tried = value;
	claim->in_doubt = true;

	const int result =
		pool_set_extension(rig.pool, claim->owner, spell(claim->tag, value, bytes), &error);

	TRACE("record %u of %d:%u: %s", claim->tag, claim->owner.kind, claim->owner.id,
	      result ? error.text : "done");
	EXPECT(client_excuses(result) || is_refusal(result) || faults_injected(),
	       "cannot set a record: %s", error.text);
	if (result || !rig_is_up()) {
		claim->in_doubt = !is_refusal(result);
		return;
	}
	claim->answered = value;
	claim->in_doubt = false;
	if (claim->owner.kind == EXTENSION_OF_VOLUME)
		rules_catalog_changed(moment);
	else
		rules_call_answered(moment, "an extension record");
}

bool growth_root_is_invented(void)
{
	return rig.pool->root.generation >= INVENTED_GENERATION;
}

/* A salvage makes layers and segments anew, and a root too if it finds none. */
static void forget_unsalvaged(void)
{
	for (struct claim *claim = growth.claims; claim < growth.claims + CLAIMS; claim++)
		if (claim->owner.kind > EXTENSION_OF_VOLUME ||
		    (claim->owner.kind == EXTENSION_OF_ROOT && growth_root_is_invented()))
			*claim = (struct claim){ 0 };
}

void growth_audit(void)
{
	if (!rig_is_up() || client_ever_exposed())
		return;
	if (growth.salvages != totals->salvages)
		forget_unsalvaged();
	growth.salvages = totals->salvages;
	for (uint32_t i = 0; i < FEATURES; i++) {
		if (!(growth.on >> i & 1))
			continue;
		EXPECT(feature_list_find(&rig.pool->features, &features[i]) >= 0,
		       "the feature %s is lost", features[i].name);
		if (!store_is_read_only(&rig.pool->store))
			check_members(i, "after a start or a return");
	}
	for (const struct claim *claim = growth.claims; claim < growth.claims + CLAIMS; claim++)
		EXPECT(!has_owner(claim) || holds(claim, claim->answered) ||
			       (claim->in_doubt && holds(claim, claim->tried)),
		       "extension record %u of %d:%u is not as it was left", claim->tag,
		       claim->owner.kind, claim->owner.id);
}
