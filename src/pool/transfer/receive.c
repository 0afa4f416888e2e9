/*
 * Receiving: a stage is made, filled, and turned into a snapshot.
 *
 * A volume's note can name only so many branches, and a replica receives every hour for years. So
 * the stage takes over the volume's own top layer, and the volume stands aside on a new branch,
 * which is dropped when the stream is whole.
 */
#include <stdio.h>

#include "pool/admin/clones.h"
#include "pool/admin/create.h"
#include "pool/admin/features.h"
#include "pool/admin/limits.h"
#include "pool/admin/volumes.h"
#include "pool/transfer/fit.h"
#include "store/mark.h"
#include "volume/account.h"
#include "volume/note.h"
#include "volume/transfer/receiver.h"
#include "volume/write.h"

bool pool_get_resume_token(const struct volume *volume, char text[RESUME_TOKEN_TEXT_BYTES])
{
	const struct volume *const stage = stage_of(volume);

	if (stage)
		resume_token_format(stage_token(stage), text);
	return stage != NULL;
}

bool pool_is_receiving(const struct volume *volume)
{
	return stage_is_filling(volume);
}

bool pool_volume_is_unfinished(const struct volume *volume)
{
	return volume_is_stage(volume);
}

bool pool_volume_is_hidden(const struct volume *volume)
{
	return stage_is_hidden(volume);
}

static int describe_stage(const struct receive *receive, struct volume_description *description,
			  struct error *error)
{
	if (stage_describe(description, &receive->stream.header))
		return error_set(error, -E2BIG,
				 "volume %s has too many extension records to receive",
				 receive->name);
	return 0;
}

static int make_volume(struct pool *pool, struct receive *receive, struct volume *origin,
		       struct error *error)
{
	const struct send_header *const header = &receive->stream.header;
	const struct volume_design design = { .name = receive->name,
					      .size_bytes = header->size_bytes,
					      .sector_bytes = header->sector_bytes,
					      .wrapped_key =
						      header->encrypted ? &header->key : NULL };
	struct volume_description description;
	int result = origin ? clones_describe(pool, origin, &design, &description, error)
			    : volumes_describe(pool, &design, &description, error);

	result = result ?: describe_stage(receive, &description, error);
	result = result ?: volumes_enable_features(pool, &design, error);
	if (result)
		return result;
	receive->stage = description.uuid;
	receive->old_size_bytes = origin ? volume_size_bytes(origin) : header->size_bytes;
	return pool_explain(pool,
			    volumes_add(pool, &description, origin ? volume_layer(origin) : NULL),
			    "receive", error);
}

/* The target is paused. Its new branch has the stage's id, so the stage's note vouches for it. */
static int stand_aside(struct pool *pool, const struct fit *fit,
		       const struct volume_description *description)
{
	struct layer *const top = volume_layer(fit->target);
	const struct layer_description aside =
		layer_describe_new(description->id, 0, fit->base ? volume_layer(fit->base) : NULL,
				   layer_placement(top), layer_handling(top));
	struct volume *const stage = volume_make(&pool->set, description);

	volume_attach_layer(fit->target, layer_add(&pool->set, &aside));
	volume_attach_layer(stage, top);
	volume_list(stage);
	volume_outdate_note(fit->target);
	volume_outdate_note(stage);
	mark_branch(MARK_BRANCH_HELD, aside.branch);

	const int result = volumes_commit(pool);

	mark_branch(MARK_BRANCH_RELEASED, aside.branch);
	/* By its old note, a salvage would give the target whatever the stage is sent. */
	return result ?: volume_description(fit->target)->note_stale ? -EIO : 0;
}

static int make_stage(struct pool *pool, struct receive *receive, const struct fit *fit,
		      struct error *error)
{
	struct volume_description description = *volume_description(fit->target);
	int result =
		volumes_check_count(pool, error) ?: describe_stage(receive, &description, error);

	result = result ?: pool_explain(pool, volumes_check_metadata_room(pool), "receive", error);
	if (result)
		return result;
	description.id = volume_set_take_id(&pool->set);
	description.uuid = receive->stage = create_uuid();
	stage_name(fit->target, description.name);
	receive->old_size_bytes = volume_size_bytes(fit->target);
	volume_pause(fit->target);
	result = fit_check_unchanged(pool, fit, error)
			 ?: pool_explain(pool, stand_aside(pool, fit, &description), "receive",
					 error);
	volume_resume(fit->target);
	return result;
}

static bool is_resumed(const struct send_header *header)
{
	return !send_point_equal(header->start, (struct send_point){ 0 });
}

/* Whether the stage has all that the stream leaves out. */
static bool has_reached(const struct volume *stage, const struct send_header *header,
			struct send_point point)
{
	const struct resume_token token = stage_token(stage);

	return uuid_equal(&token.identity, &header->identity) &&
	       uuid_equal(&token.base, &header->base) &&
	       volume_size_bytes(stage) == header->size_bytes &&
	       (send_point_equal(token.point, point) ||
		(!point.blocks && point.address <= token.point.address));
}

static int resume(struct pool *pool, struct receive *receive, const struct fit *fit,
		  struct error *error)
{
	const struct send_header *const header = &receive->stream.header;

	if (!fit->stage || !has_reached(fit->stage, header, header->start))
		return error_set(
			error, -ESTALE,
			"the stream resumes from a point that %s/%s is not at; use the resume_token that 'shale volume show' gives now, or send without --resume",
			pool_name(pool), receive->name);
	receive->stage = volume_description(fit->stage)->uuid;
	return fit_check_key(pool, receive, fit->stage, error);
}

static int begin(struct pool *pool, struct receive *receive, struct error *error)
{
	static const struct feature compression = FEATURE_COMPRESSION;
	struct fit fit;
	int result = fit_find(pool, receive, &fit, error);

	receive->spoilt = false;
	/* A stream that is refused must leave an unfinished one in place. */
	if (!result && fit.target && fit.stage)
		result = fit_check_unchanged(pool, &fit, error);
	if (!result && receive->stream.header.framed)
		result = features_enable(pool, &compression, error);
	if (result)
		return result;
	if (is_resumed(&receive->stream.header))
		return resume(pool, receive, &fit, error);
	if (fit.stage)
		result = volumes_remove(pool, fit.stage, error);
	if (result)
		return result;
	return fit.target ? make_stage(pool, receive, &fit, error)
			  : make_volume(pool, receive, fit.base, error);
}

int pool_begin_receive(struct pool *pool, struct receive *receive, struct error *error)
{
	return pool_begin_change(pool, error) ?: pool_end_change(pool, begin(pool, receive, error));
}

static int find_stage(const struct pool *pool, const struct receive *receive, struct volume **stage,
		      struct error *error)
{
	const struct volume *const named = pool_find_volume(pool, receive->name);

	*stage = named ? stage_of(named) : NULL;
	if (*stage && uuid_equal(&volume_description(*stage)->uuid, &receive->stage) &&
	    !volume_is_in_use(*stage))
		return 0;
	error_set(
		error, -ESTALE,
		"%s/%s was renamed or removed meanwhile, or another stream has taken this one's place",
		pool_name(pool), receive->name);
	return -ESTALE;
}

/* An encrypted stream brings the whole of a last block that the sender has changed by growing. */
static int clear_tail(struct volume *stage, const struct receive *receive)
{
	const struct send_header *const header = &receive->stream.header;
	const uint64_t unit = header->encrypted ? BLOCK_BYTES : 1;

	return write_zeroes_past(stage, round_up(receive->old_size_bytes, unit),
				 round_up(header->size_bytes, unit));
}

static int fill(struct pool *pool, struct receive *receive, struct volume *stage,
		struct error *error)
{
	struct send_stream *const stream = &receive->stream;
	struct error cause = { 0 };
	int result = is_resumed(&stream->header) ? 0 : clear_tail(stage, receive);

	result = result ?: receiver_run(stage, stream, &cause);

	/* Writes that a drive has dropped are beyond the reach of any token. */
	const int flushed = write_flush(stage);

	receive->spoilt = result == -ENOSPC || flushed ||
			  (cause.code == -EBADMSG &&
			   send_point_equal(stage_token(stage).point, (struct send_point){ 0 }));
	if (result && !receive->spoilt)
		store_checkpoint(&pool->store);
	if (cause.code && !pool->stopping)
		return error_set(error, cause.code, "%s", cause.text);
	return pool_explain(pool, result && pool->stopping ? -ESHUTDOWN : result ?: flushed,
			    "receive", error);
}

int pool_continue_receive(struct pool *pool, struct receive *receive, struct error *error)
{
	struct conduit *const conduit = receive->stream.conduit;
	struct volume *stage;
	int result = find_stage(pool, receive, &stage, error) ?: pool_enter(pool, true, error);

	if (result)
		return result;
	volume_pin(stage);
	conduit->cancelled = &pool->stopping;
	result = fill(pool, receive, stage, error);
	conduit->cancelled = NULL;
	volume_unpin(stage);
	return pool_leave(pool, result);
}

static bool have_same_tags(const struct extensions *a, const struct extensions *b)
{
	const struct extension first = extensions_find(a, EXTENSION_TAGS),
			       second = extensions_find(b, EXTENSION_TAGS);

	return first.bytes == second.bytes &&
	       (!first.bytes || memcmp(first.value, second.value, first.bytes) == 0);
}

/* What the volume and its new snapshot are to be. */
struct outcome {
	struct volume *volume;
	struct extensions extensions;
	struct volume_description snapshot;
};

/* The volume's tags follow the sender's, unless they have been changed here. */
static int describe_outcome(struct pool *pool, const struct send_header *header,
			    const struct fit *fit, struct outcome *outcome, struct error *error)
{
	static const struct extensions none;
	struct volume_description *const snapshot = &outcome->snapshot;

	outcome->volume = fit->target ?: fit->stage;
	*snapshot = *volume_description(outcome->volume);
	/* The sender may have been rekeyed, and its old secret thrown away. */
	if (header->encrypted)
		wrapped_key_store(&snapshot->extensions, &header->key);
	outcome->extensions = snapshot->extensions;
	stage_end(&outcome->extensions);
	if (have_same_tags(&outcome->extensions,
			   fit->target && fit->base ? &volume_description(fit->base)->extensions
						    : &none) &&
	    fit_set_tags(pool, header, &outcome->extensions, error))
		return error->code;
	stage_mark_replica(&outcome->extensions);
	extensions_inherit(&snapshot->extensions);
	if (fit_set_tags(pool, header, &snapshot->extensions, error))
		return error->code;
	if (header->schedule_bytes)
		extensions_set(&snapshot->extensions,
			       (struct extension){ EXTENSION_AUTOMATIC, header->schedule_bytes,
						   header->schedule });
	snapshot->id = volume_set_take_id(&pool->set);
	snapshot->uuid = header->identity;
	snapshot->created = header->created;
	snapshot->size_bytes = header->size_bytes;
	snapshot->reserved = false;
	snapshot->note_stale = true;
	memcpy(snapshot->snapshot, header->name, NAME_BYTES);
	return 0;
}

/* The volume is paused, and unused. */
static int publish(struct pool *pool, struct volume *stage, const struct outcome *outcome)
{
	struct volume_set *const set = &pool->set;
	struct volume *const volume = outcome->volume;
	struct layer *const filled = volume_layer(stage), *const aside = volume_layer(volume);
	const struct placement placement = *layer_placement(filled);
	const uint32_t stage_id = volume_description(stage)->id;
	const struct layer_description next =
		layer_describe_new(volume_set_take_id(set), layer_branch(filled), filled,
				   &placement, layer_handling(filled));
	struct volume *const snapshot = volume_make(set, &outcome->snapshot);

	/* First, so that no salvage finds two volumes at the end of one branch. */
	if (stage != volume)
		note_erase(set, stage_id, &placement);

	struct layer *const top = layer_add(set, &next);

	layer_freeze(filled);
	volume_set_size(volume, outcome->snapshot.size_bytes);
	volume_set_extensions(volume, &outcome->extensions);
	volume_attach_layer(volume, top);
	if (stage != volume) {
		volume_attach_layer(stage, aside);
		volume_discard(stage);
	}
	volume_attach_layer(snapshot, filled);
	volume_list(snapshot);
	mark_branch(MARK_BRANCH_HELD, next.branch);

	const int result = volumes_commit(pool);

	mark_branch(MARK_BRANCH_RELEASED, next.branch);
	return result;
}

static int check_target(struct pool *pool, struct receive *receive, const struct fit *fit,
			struct error *error)
{
	const struct volume *const target = fit->target;
	const int result =
		volumes_check_unused(pool, target, error) ?: fit_check_unchanged(pool, fit, error);

	if (result)
		return result;
	receive->spoilt = !layer_is_placed_like(volume_layer(fit->stage), volume_layer(target));
	if (receive->spoilt)
		return error_set(
			error, -ESTALE,
			"the layout of %s/%s was changed while it received; send the stream again",
			pool_name(pool), receive->name);
	if (volume_description(target)->reserved &&
	    account_free_blocks(&pool->set, volume_layer(target)) +
			    divide_up(volume_size_bytes(target), BLOCK_BYTES) <
		    send_size_blocks(&receive->stream.header))
		return pool_explain(pool, -ENOSPC, "reserve the volume's new size", error);
	return 0;
}

static int finish(struct pool *pool, struct receive *receive, struct error *error)
{
	const struct send_header *const header = &receive->stream.header;
	struct outcome outcome;
	struct fit fit;
	int result = find_stage(pool, receive, &fit.stage, error)
			     ?: fit_find(pool, receive, &fit, error);

	if (result)
		return result;
	if (!has_reached(fit.stage, header, (struct send_point){ send_size_blocks(header), 0, 0 }))
		return error_set(error, -ESTALE, "%s/%s has not received the whole stream",
				 pool_name(pool), receive->name);
	result = limits_admit(pool, 0, 1, error) ?: volumes_check_ids(pool, error);
	result = result ?: pool_explain(pool, volumes_check_metadata_room(pool), "receive", error);
	result = result ?: describe_outcome(pool, header, &fit, &outcome, error);
	if (result)
		return result;
	volume_pause(outcome.volume);
	result = fit.target ? check_target(pool, receive, &fit, error) : 0;
	result = result ?: pool_explain(pool, publish(pool, fit.stage, &outcome), "receive", error);
	volume_resume(outcome.volume);
	return result;
}

int pool_finish_receive(struct pool *pool, struct receive *receive, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, finish(pool, receive, error));
}

static int abort_receive(struct pool *pool, const char *name, struct error *error)
{
	struct volume *volume;

	if (volumes_find(pool, name, &volume, error))
		return -ENOENT;
	if (!stage_of(volume))
		return error_set(error, -ENOENT, "%s/%s has no unfinished receive", pool_name(pool),
				 name);
	return volumes_check_not_receiving(pool, volume, error)
		       ?: volumes_remove(pool, stage_of(volume), error);
}

int pool_abort_receive(struct pool *pool, const char *name, struct error *error)
{
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, abort_receive(pool, name, error));
}
