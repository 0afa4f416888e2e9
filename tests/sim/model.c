#include "model.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "world.h"

#define NOISE_BYTES 8192
#define TEXTURES 4
#define TEXTURE_BYTES 65536 /* so that no frame sees it repeat */
#define TEXTURE_PERIOD 256
#define BLANK 0 /* the stamp of the zeroes that a new volume holds */

struct change {
	uint64_t answered; /* the moment, or 0 */
	stamp_t lineage;
	bool zeroes, durable, secret, textured;
};

/* Version 1 is the blank one, with which every sector's list begins. */
struct version {
	stamp_t stamp;
	uint32_t older; /* 0 at the end */
};

struct model {
	const char *name;
	stamp_t lineage; /* shared by the volumes that may show each other's writes */
	bool secret, textured;
	uint32_t sectors;
	uint32_t *newest;
	bool *unconfirmed; /* by block */
	uint64_t flushed;
	stamp_t first_since_restart;
	stamp_t last_forgotten; /* a salvage may have brought back any change up to this one */
};

/* The start of each written sector. Noise that depends on it fills the rest. */
struct tag {
	stamp_t stamp;
	uint32_t sector;
};

static uint8_t noise[NOISE_BYTES + SECTOR_BYTES];
static uint8_t textures[TEXTURES][TEXTURE_BYTES + SECTOR_BYTES];
static const uint8_t zeroes[SECTOR_BYTES];
static struct change *changes;
static struct version *versions;
static uint32_t change_count, change_room, version_count, version_room;
static uint64_t last_moment;
static stamp_t lineages;

void models_begin(void)
{
	for (size_t i = 0; !last_moment && i < sizeof(noise); i++)
		noise[i] = (uint8_t)scramble(i + 1);
	changes = world_make_room(changes, &change_room, 1, sizeof(*changes));
	versions = world_make_room(versions, &version_room, 2, sizeof(*versions));
	changes[BLANK] = (struct change){ .zeroes = true };
	versions[1] = (struct version){ .stamp = BLANK };
	change_count = 1;
	version_count = 2;
	last_moment = 1;
}

uint64_t model_moment(void)
{
	return ++last_moment;
}

struct model *model_new(const char *name, uint32_t sectors)
{
	struct model *const model = world_allocate(sizeof(*model));

	*model = (struct model){
		.name = name,
		.lineage = ++lineages,
		.sectors = sectors,
		.newest = world_allocate(sectors * sizeof(*model->newest)),
		.unconfirmed = world_allocate(divide_up(sectors, BLOCK_SECTORS)),
		.first_since_restart = change_count,
	};
	for (uint32_t sector = 0; sector < sectors; sector++)
		model->newest[sector] = 1;
	return model;
}

void model_free(struct model *model)
{
	if (!model)
		return;
	free(model->newest);
	free(model->unconfirmed);
	free(model);
}

static const uint8_t *noise_for(struct tag tag)
{
	if (changes[tag.stamp].textured)
		return textures[scramble((uint64_t)tag.stamp << 32 | tag.sector / 160) % TEXTURES] +
		       (tag.stamp * 2654435761U + tag.sector * SECTOR_BYTES) % TEXTURE_BYTES;
	return noise + (tag.stamp * 2654435761U + tag.sector * 40503U) % NOISE_BYTES;
}

void model_vary_texture(struct model *model)
{
	static const uint32_t noisy_bytes[TEXTURES] = { TEXTURE_PERIOD, 200, 100,
							4 }; /* of a period */
	static bool made;

	for (size_t kind = 0; kind < TEXTURES && !made; kind++)
		for (size_t i = 0; i < sizeof(textures[0]); i++)
			textures[kind][i] = i % TEXTURE_PERIOD < noisy_bytes[kind]
						    ? (uint8_t)scramble(i + 1)
						    : 0;
	model->textured = made = true;
}

bool model_has_texture(const struct model *model)
{
	return model->textured;
}

void model_keep_secret(struct model *model)
{
	model->secret = true;
}

bool model_is_secret(const uint8_t sector[SECTOR_BYTES])
{
	struct tag tag;

	memcpy(&tag, sector, sizeof(tag));
	return tag.stamp < change_count && changes[tag.stamp].secret &&
	       !memcmp(sector + sizeof(tag), noise_for(tag), SECTOR_BYTES - sizeof(tag));
}

stamp_t model_change(struct model *model, struct sector_span span, uint8_t *data)
{
	const stamp_t stamp = change_count++;

	ASSERT(span.first + span.count <= model->sectors);
	changes = world_make_room(changes, &change_room, change_count, sizeof(*changes));
	versions = world_make_room(versions, &version_room, version_count + span.count,
				   sizeof(*versions));
	changes[stamp] = (struct change){ .lineage = model->lineage,
					  .zeroes = !data,
					  .secret = model->secret,
					  .textured = model->textured };
	for (uint32_t sector = span.first; sector < span.first + span.count; sector++) {
		const struct tag tag = { stamp, sector };

		versions[version_count] = (struct version){ stamp, model->newest[sector] };
		model->newest[sector] = version_count++;
		model->unconfirmed[sector / BLOCK_SECTORS] = true;
		if (!data)
			continue;
		memcpy(data, &tag, sizeof(tag));
		memcpy(data + sizeof(tag), noise_for(tag), SECTOR_BYTES - sizeof(tag));
		data += SECTOR_BYTES;
	}
	return stamp;
}

void model_answered(stamp_t stamp, bool durable)
{
	changes[stamp].answered = model_moment();
	changes[stamp].durable = durable;
}

void model_flushed(struct model *model, uint64_t moment)
{
	model->flushed = max_u64(model->flushed, moment);
}

/* Whether a change hides all older ones from a read that began at `moment`. */
static bool hides_older(const struct model *model, stamp_t stamp, uint64_t moment)
{
	return stamp >= model->first_since_restart && changes[stamp].answered &&
	       changes[stamp].answered < moment;
}

/* Returns a list of what `source` may show in a sector, followed by the list `rest`. */
static uint32_t copy_versions(const struct model *source, uint32_t sector, uint64_t moment,
			      uint32_t rest)
{
	for (uint32_t at = source->newest[sector]; at; at = versions[at].older) {
		versions = world_make_room(versions, &version_room, version_count + 1,
					   sizeof(*versions));
		versions[version_count] = (struct version){ versions[at].stamp, rest };
		rest = version_count++;
		if (hides_older(source, versions[at].stamp, moment))
			break;
	}
	return rest;
}

struct model *model_copy(const struct model *model, const char *name, uint64_t moment)
{
	struct model *const copy = model_new(name, model->sectors);

	copy->lineage = model->lineage;
	copy->secret = model->secret;
	copy->textured = model->textured;
	copy->last_forgotten = model->last_forgotten;
	memset(copy->unconfirmed, true, divide_up(model->sectors, BLOCK_SECTORS));
	for (uint32_t sector = 0; sector < model->sectors; sector++)
		copy->newest[sector] = copy_versions(model, sector, moment, 0);
	return copy;
}

void model_allow(struct model *model, const struct model *other)
{
	memset(model->unconfirmed, true, divide_up(model->sectors, BLOCK_SECTORS));
	for (uint32_t sector = 0; sector < model->sectors; sector++)
		model->newest[sector] = copy_versions(other, sector, 0, model->newest[sector]);
}

static _Noreturn void reject(const struct model *model, uint32_t sector, const char *found,
			     uint64_t moment)
{
	char allowed[160] = "";
	size_t length = 0;

	for (uint32_t at = model->newest[sector]; at && length < 128; at = versions[at].older) {
		const stamp_t stamp = versions[at].stamp;

		length += (size_t)snprintf(allowed + length, sizeof(allowed) - length, " #%u%s",
					   stamp, changes[stamp].zeroes ? " (zeroes)" : "");
		if (hides_older(model, stamp, moment))
			break;
	}
	world_fail("wrong data: %s sector %u shows %s, and may hold only%s", model->name, sector,
		   found, allowed);
}

/* Which change wrote these bytes; BLANK for zeroes. */
static stamp_t recognise(const struct model *model, uint32_t sector, const uint8_t *data,
			 uint64_t moment)
{
	struct tag tag;
	char found[64];

	memcpy(&tag, data, sizeof(tag));
	if (tag.stamp == BLANK && memcmp(data, zeroes, SECTOR_BYTES) == 0)
		return BLANK;
	if (tag.stamp == BLANK || tag.stamp >= change_count ||
	    memcmp(data + sizeof(tag), noise_for(tag), SECTOR_BYTES - sizeof(tag)) != 0)
		reject(model, sector, "bytes that nobody wrote", moment);
	if (tag.sector == sector && changes[tag.stamp].lineage == model->lineage)
		return tag.stamp;
	snprintf(found, sizeof(found), "what #%u wrote elsewhere, to sector %u", tag.stamp,
		 tag.sector);
	reject(model, sector, found, moment);
}

/* The last restart kept `stamp`, which `*link` leads to or passes over: the others are gone. */
static void pin(uint32_t *link, stamp_t stamp)
{
	if (versions[*link].stamp == stamp && !versions[*link].older)
		return;
	versions[version_count] = (struct version){ .stamp = stamp };
	*link = version_count++;
}

static void judge_sector(struct model *model, uint32_t sector, stamp_t shown, uint64_t moment)
{
	uint32_t *survivors = &model->newest[sector];
	char found[32];

	for (uint32_t at = *survivors; at; at = versions[at].older) {
		const stamp_t stamp = versions[at].stamp;
		const bool recent = stamp >= model->first_since_restart;
		const bool anything = stamp == model->last_forgotten && stamp && shown < stamp;

		if (anything || (shown == BLANK ? changes[stamp].zeroes : shown == stamp)) {
			if (!recent)
				pin(survivors, anything ? shown : stamp);
			return;
		}
		if (hides_older(model, stamp, moment))
			break;
		if (recent)
			survivors = &versions[at].older;
	}
	snprintf(found, sizeof(found), shown == BLANK ? "zeroes" : "#%u", shown);
	reject(model, sector, found, moment);
}

void model_judge(struct model *model, struct sector_span span, const uint8_t *data, uint64_t moment)
{
	ASSERT(span.first + span.count <= model->sectors);
	/* For pin(), which holds links into the array and so cannot move it. */
	versions = world_make_room(versions, &version_room, version_count + span.count + 1,
				   sizeof(*versions));
	for (uint32_t i = 0; i < span.count; i++) {
		const uint32_t sector = span.first + i;

		judge_sector(model, sector,
			     data ? recognise(model, sector, data + i * SECTOR_BYTES, moment)
				  : BLANK,
			     moment);
	}
	totals->sectors_judged += span.count;
}

static bool must_keep(const struct model *model, stamp_t stamp, enum keeping keeping)
{
	if (keeping == KEEP_ANSWERED)
		return hides_older(model, stamp, UINT64_MAX);
	return keeping == KEEP_FLUSHED &&
	       hides_older(model, stamp, changes[stamp].durable ? UINT64_MAX : model->flushed);
}

/* Gives every sector one candidate, which stands for all that it ever held. */
static void forget(struct model *model)
{
	model->last_forgotten =
		model_change(model, (struct sector_span){ 0, model->sectors }, NULL);
	for (uint32_t sector = 0; sector < model->sectors; sector++)
		versions[model->newest[sector]].older = 0;
}

void model_restart(struct model *model, enum keeping keeping)
{
	for (uint32_t sector = 0; sector < model->sectors; sector++) {
		if (!model->unconfirmed[sector / BLOCK_SECTORS]) {
			sector |= BLOCK_SECTORS - 1;
			continue;
		}
		for (uint32_t at = model->newest[sector]; at; at = versions[at].older)
			if (must_keep(model, versions[at].stamp, keeping))
				versions[at].older = 0;
	}
	if (keeping == KEEP_NOTHING)
		forget(model);
	model->first_since_restart = change_count;
}

static bool sector_holds_data(const struct model *model, uint32_t sector, uint64_t moment,
			      stamp_t aside)
{
	for (uint32_t at = model->newest[sector]; at; at = versions[at].older) {
		const stamp_t stamp = versions[at].stamp;

		if (stamp == aside && stamp != BLANK)
			continue;
		if (changes[stamp].zeroes)
			return false;
		if (hides_older(model, stamp, moment))
			break;
	}
	return true;
}

bool model_holds_data(const struct model *model, uint32_t block, uint64_t moment, stamp_t aside)
{
	const uint32_t end = min_u32((block + 1) * BLOCK_SECTORS, model->sectors);

	for (uint32_t sector = block * BLOCK_SECTORS; sector < end; sector++)
		if (sector_holds_data(model, sector, moment, aside))
			return true;
	return false;
}

bool model_confirm(struct model *model, uint32_t block)
{
	const uint32_t end = min_u32((block + 1) * BLOCK_SECTORS, model->sectors);
	const bool was_unconfirmed = model->unconfirmed[block];

	model->unconfirmed[block] = false;
	for (uint32_t sector = block * BLOCK_SECTORS; was_unconfirmed && sector < end; sector++)
		if (versions[model->newest[sector]].older ||
		    versions[model->newest[sector]].stamp >= model->first_since_restart)
			model->unconfirmed[block] = true;
	return was_unconfirmed;
}
