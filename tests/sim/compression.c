#include "compression.h"

#include <string.h>

#include "faults.h"
#include "world.h"

static const char *const kinds[] = { "off", "lz4", "zstd", "zstd:1" };

static uint32_t choose_kind(struct step *step)
{
	return step->given || seed_compresses ? CHOOSE_ANY(step, "compress", kinds) : 0;
}

void compression_pick(struct step *step, struct volume_design *design)
{
	const uint32_t kind = choose_kind(step);

	design->compress = kind ? kinds[kind] : NULL;
}

static void convert(struct subject *subject)
{
	struct error error;
	const int result = pool_recompress_volume(rig.pool, subject->name, &error);
	/* A reservation does not cover those. */
	const bool of_snapshot =
		result && (strchr(error.text, '@') || strstr(error.text, "snapshots"));

	TRACE("convert the blocks of %s: %s", subject->name, result ? error.text : "done");
	EXPECT(client_excuses(result) ||
		       (result == -ENOSPC &&
			(!subject->reserved || of_snapshot || faults_took_space())) ||
		       result == -E2BIG || (result == -EIO && client_ever_exposed()),
	       "cannot convert the blocks of %s: %s", subject->name, error.text);
}

void compression_change(struct subject *subject, struct step *step)
{
	const struct volume_design design = { .name = subject->name,
					      .compress = kinds[choose_kind(step)] };
	const bool converts = choose(step, "wait", pick_one_in(2));
	struct error error;

	model_vary_texture(subject->model);
	subject->in_flight++;

	const int result = pool_set_volume(rig.pool, &design, &error);

	TRACE("compress %s with %s: %s", subject->name, design.compress,
	      result ? error.text : "done");
	EXPECT(client_excuses(result) || result == -ENOSPC || result == -E2BIG ||
		       client_lacks_feature(result, &error),
	       "cannot change the compression of %s: %s", subject->name, error.text);
	if (!result && converts && rig_is_up())
		convert(subject);
	subject->in_flight--;
}
