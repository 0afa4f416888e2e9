#include "settings.h"

#include <stdio.h>
#include <string.h>

#include "faults.h"
#include "growth.h"
#include "pool/internal.h"
#include "rules.h"
#include "world.h"

#define TAG_CLAIMS 8
#define LONGEST_TAG 160

/* Zeroed before it is filled, so that two can be compared whole. */
struct state {
	char name[NAME_BYTES], group[NAME_BYTES], affinity[NAME_BYTES];
	uint32_t spare_percent, cache_copies;
};

/* One tag of one volume. A change that fails may have been made or not, so it is the last. */
struct tag_claim {
	uint32_t id; /* which may be used again, while a replica has its source's UUID */
	struct uuid uuid;
	uint32_t key;
	char answered[LONGEST_TAG], tried[LONGEST_TAG];
	bool in_doubt;
};

/* The limits and the weight that were last set, of whichever volume. */
struct qos_claim {
	uint32_t id;
	struct uuid uuid;
	struct qos answered;
	uint32_t under_way;
};

static struct {
	struct state answered, tried;
	bool known, in_doubt;
	bool labels_in_doubt; /* a renaming was once cut short */
	struct tag_claim tags[TAG_CLAIMS];
	struct qos_claim qos;
	uint64_t salvages, renaming_since;
} settings;

void settings_begin(void)
{
	memset(&settings, 0, sizeof(settings));
	settings.salvages = totals->salvages;
}

static struct state observe(void)
{
	const struct pool_status *const status = rig_status();
	struct state state = { .spare_percent = status->spare_percent,
			       .cache_copies = status->cache_copies };

	snprintf(state.name, NAME_BYTES, "%s", pool_name(rig.pool));
	snprintf(state.affinity, NAME_BYTES, "%s", status->default_affinity);
	extensions_find_name(&rig.pool->root.extensions, EXTENSION_DEFAULT_GROUP, state.group);
	return state;
}

/* A group takes the setting with it when it goes. */
static bool is_in_force(struct state state)
{
	const struct state found = observe();

	if (!found.group[0] && rig.reshaped && pool_find_group(rig.pool, state.group) < 0)
		memset(state.group, 0, NAME_BYTES);
	return !memcmp(&state, &found, sizeof(state));
}

static void set_name(char field[NAME_BYTES], const char *name)
{
	memset(field, 0, NAME_BYTES);
	snprintf(field, NAME_BYTES, "%s", name);
}

/* Returns false if another change is under way, or was cut short. */
static bool begin_change(void)
{
	if (settings.in_doubt)
		return false;
	settings.tried = observe();
	/* The default group's removal may be under way, and a crash would then undo it. */
	if (!settings.known || !is_in_force(settings.answered))
		settings.answered = settings.tried;
	settings.known = settings.in_doubt = true;
	return true;
}

/* Returns whether the change is known to have been made. */
static bool end_change(const char *what, uint64_t moment, int result, const struct error *error)
{
	const bool refused = rig_is_up() && (result == -ENOSPC || result == -EINVAL ||
					     result == -ENOENT || result == -E2BIG);

	TRACE("%s: %s", what, result ? error->text : "done");
	EXPECT(refused || client_excuses(result), "%s fails: %s", what, error->text);
	if (!refused && (result || !rig_is_up()))
		return false;
	if (!result) {
		rules_call_answered(moment, what);
		settings.answered = settings.tried;
	}
	settings.in_doubt = false;
	EXPECT(is_in_force(settings.answered), "settings: %s is %s, and the pool says otherwise",
	       what, result ? "refused" : "answered");
	return !result;
}

static void choose_changes(struct step *step, struct pool_changes *changes, struct state *state)
{
	static const char *const affinities[] = { "same", "auto", "exclusive", "shared", "label" };
	const struct pool_status *const status = rig_status();
	const uint32_t affinity = CHOOSE_ANY(step, "affinity", affinities);
	const uint32_t group = (uint32_t)choose(step, "group", pick_below(status->group_count + 2));
	const uint32_t caches = pool_group_members(rig.pool, CACHE_GROUP);

	changes->spare_percent =
		(uint32_t)choose(step, "spare", pick_one_in(2) ? pick_between(3, 50) : 0);
	changes->sets_cache_copies = choose(step, "sets-copies", caches && pick_one_in(2));
	changes->cache_copies = choose_between(step, "copies", 0, caches,
					       pick_one_in(2) ? pick_between(0, caches) : 0);
	state->spare_percent = changes->spare_percent ?: state->spare_percent;
	if (changes->sets_cache_copies)
		state->cache_copies = changes->cache_copies;
	if (affinity)
		set_name(state->affinity, changes->default_affinity = affinities[affinity]);
	if (!group)
		return;
	set_name(state->group, group > status->group_count ? "" : status->groups[group - 1].name);
	changes->default_group = state->group[0] ? state->group : "auto";
}

/* Once the journal is drained, nothing is left that has fewer copies than its parity asks. */
void settings_change(struct step *step)
{
	const uint64_t moment = model_moment();
	struct pool_changes changes = { 0 };
	struct error error;

	if (!begin_change())
		return;
	choose_changes(step, &changes, &settings.tried);
	if (settings.tried.cache_copies)
		faults_limit_redundancy(settings.tried.cache_copies - 1);
	if (!end_change("pool set", moment, pool_set(rig.pool, &changes, &error), &error) ||
	    !changes.sets_cache_copies || changes.cache_copies)
		return;
	settings.in_doubt = true;
	if (!pool_run_job(rig.pool, POOL_JOB_DRAIN, &error) && rig_is_up() && !faults_ever_harmed())
		faults_lift_limit();
	settings.in_doubt = false;
}

void settings_rename_pool(void)
{
	const uint64_t moment = model_moment();
	char name[NAME_BYTES];
	struct error error;

	if (!begin_change())
		return;
	snprintf(name, sizeof(name), "pool%u", client_next_number());
	set_name(settings.tried.name, name);
	settings.renaming_since = moment;

	const int result = pool_rename(rig.pool, name, &error);

	settings.renaming_since = 0;
	if (end_change("pool rename", moment, result, &error) && !faults_ever_harmed() &&
	    !rig.reshaped)
		rules_labels_renewed(moment, "a renaming");
}

void settings_label_written(const char *name)
{
	if (settings.renaming_since && !strcmp(name, settings.tried.name))
		rules_call_answered(settings.renaming_since, "a label with the new name");
}

static const struct volume *find_owner(const struct tag_claim *claim)
{
	const struct volume *const volume = volume_find_id(&rig.pool->set, claim->id);

	return volume && uuid_equal(&volume_description(volume)->uuid, &claim->uuid) ? volume
										     : NULL;
}

/* KEY= stands for no tag of that key. */
static bool has_tag(const struct volume *volume, const char *wanted)
{
	const size_t key_bytes = strcspn(wanted, "=") + 1;

	for (const char *tag = NULL; (tag = pool_next_tag(volume, tag));)
		if (!strncmp(tag, wanted, key_bytes))
			return !strcmp(tag, wanted);
	return !wanted[key_bytes];
}

void settings_tag(struct subject *subject, struct step *step)
{
	struct tag_claim *const claim = &settings.tags[choose_between(
		step, "claim", 0, TAG_CLAIMS - 1, (uint32_t)pick_below(TAG_CLAIMS))];
	const int bytes = (int)choose_between(step, "bytes", 0, LONGEST_TAG - 16,
					      pick_scale(LONGEST_TAG - 16) - 1);
	const struct volume *const owner = pool_find_volume(rig.pool, subject->name);
	const uint32_t number = client_next_number();
	const uint64_t moment = model_moment();
	const char *const tag = claim->tried;
	struct error error;

	if (claim->in_doubt)
		return;
	if (owner != find_owner(claim)) {
		claim->id = volume_description(owner)->id;
		claim->uuid = volume_description(owner)->uuid;
		claim->key = number;
		snprintf(claim->answered, LONGEST_TAG, "k%u=", number);
	}
	snprintf(claim->tried, LONGEST_TAG, "k%u=%.*u", claim->key, bytes, bytes ? number : 0);
	claim->in_doubt = true;
	subject->in_flight++;

	const int result =
		pool_tag_volume(rig.pool, subject->name, (struct tag_changes){ &tag, 1 }, &error);
	const bool refused = result == -E2BIG || result == -ENOSPC;

	subject->in_flight--;
	TRACE("tag %s with %.20s: %s", subject->name, tag, result ? error.text : "done");
	EXPECT(refused || client_excuses(result) || faults_injected(), "cannot tag a volume: %s",
	       error.text);
	claim->in_doubt = !refused && (result || !rig_is_up());
	if (result || !rig_is_up())
		return;
	memcpy(claim->answered, claim->tried, LONGEST_TAG);
	rules_catalog_changed(moment);
}

static void audit_tags(void)
{
	for (const struct tag_claim *claim = settings.tags; claim < settings.tags + TAG_CLAIMS;
	     claim++) {
		const struct volume *const volume = find_owner(claim);

		EXPECT(!volume || has_tag(volume, claim->answered) ||
			       (claim->in_doubt && has_tag(volume, claim->tried)),
		       "settings: the tag %.20s of %s is not as it was left", claim->answered,
		       volume_description(volume)->name);
	}
}

static void audit_qos(void)
{
	const struct qos_claim *const claim = &settings.qos;
	const struct volume *const volume = volume_find_id(&rig.pool->set, claim->id);

	if (!volume || !uuid_equal(&volume_description(volume)->uuid, &claim->uuid))
		return;

	const struct qos found = volume_qos(volume);

	EXPECT(found.iops == claim->answered.iops &&
		       found.rate_bytes == claim->answered.rate_bytes &&
		       found.weight == claim->answered.weight,
	       "settings: the limits of %s are not as they were left",
	       volume_description(volume)->name);
}

/* A seed's limits leave every step time to end. A script may give any. */
void settings_limit(struct subject *subject, struct step *step)
{
	const uint64_t iops = choose(step, "iops", pick_one_in(2) ? 0 : 100 * pick_scale(1000));
	const uint64_t rate = choose(step, "rate", pick_one_in(2) ? 0 : MIB * pick_scale(1000));
	const uint32_t weight =
		choose_between(step, "weight", 1, QOS_MOST_WEIGHT, pick_scale(QOS_MOST_WEIGHT));
	const struct volume_design design = {
		.name = subject->name, .qos = { { (uint32_t)iops, rate, weight }, true, true }
	};
	struct qos_claim *const claim = &settings.qos;
	struct error error;

	claim->id = 0;
	claim->under_way++;
	subject->in_flight++;

	const int result = pool_set_volume(rig.pool, &design, &error);

	subject->in_flight--;
	claim->under_way--;
	TRACE("limit %s: %s", subject->name, result ? error.text : "done");
	EXPECT(client_excuses(result) || result == -ENOSPC || result == -E2BIG,
	       "cannot limit %s: %s", subject->name, error.text);
	if (result || claim->under_way || !rig_is_up())
		return;

	const struct volume_description *const description =
		volume_description(pool_find_volume(rig.pool, subject->name));

	*claim = (struct qos_claim){ description->id, description->uuid, design.qos.to, 0 };
	audit_qos();
}

/* A salvage that finds no root has only the labels, and so only the name. */
void settings_audit(void)
{
	const bool rootless = settings.salvages != totals->salvages && growth_root_is_invented();

	/* A change is answered even if there is no room for its note, from which a salvage works.
	 */
	if (settings.salvages != totals->salvages)
		settings.qos.id = 0;
	settings.salvages = totals->salvages;
	if (!rig_is_up())
		return;
	if (!client_ever_exposed()) {
		audit_tags();
		audit_qos();
	}
	if (!settings.known)
		return;
	EXPECT(client_ever_exposed() || rootless || is_in_force(settings.answered) ||
		       (settings.in_doubt && is_in_force(settings.tried)),
	       "settings: pool %s is not as it was left", pool_name(rig.pool));
	EXPECT(!rootless || !strcmp(pool_name(rig.pool), settings.answered.name) ||
		       settings.labels_in_doubt || settings.in_doubt,
	       "settings: salvage calls the pool %s", pool_name(rig.pool));
	settings.labels_in_doubt |=
		settings.in_doubt && strcmp(settings.answered.name, settings.tried.name) != 0;
	settings.answered = observe();
	settings.in_doubt = false;
}
