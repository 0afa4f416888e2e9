#include "secrets.h"

#include <string.h>

#include "faults.h"
#include "operator.h"
#include "pool/keys.h"
#include "replica.h"
#include "rules.h"
#include "world.h"

#define MOST_KEYS 128

/* Its secrets are numbered. Any from the last that was answered to the last tried may be right. */
struct known_key {
	struct key key;
	struct uuid id;
	uint32_t answered, tried;
	bool rekeying;
	bool sent_while_rekeyed; /* so a stream may bring an old wrapping back */
};

static struct known_key keys[MOST_KEYS];
static uint32_t key_count;

void secrets_begin(void)
{
	key_count = 0;
}

/* By HKDF, since scrypt is slow on purpose. */
static struct wrapped_key wrap(const struct known_key *known, uint32_t number)
{
	struct wrapped_key wrapped = { .derivation = KEY_BY_HKDF, .salt = { (uint8_t)number } };

	EXPECT(!key_wrap(&known->key, &(struct secret){ (uint8_t *)&number, sizeof(number) },
			 &wrapped),
	       "cannot wrap a key");
	return wrapped;
}

const struct wrapped_key *secrets_make_key(struct wrapped_key *wrapped)
{
	if (key_count == MOST_KEYS)
		return NULL;

	struct known_key *const known = &keys[key_count++];

	*known = (struct known_key){ 0 };
	for (uint32_t i = 0; i < KEY_BYTES; i++)
		known->key.bytes[i] = (uint8_t)scramble(key_count * KEY_BYTES + i);
	*wrapped = wrap(known, 0);
	known->id = wrapped->id;
	return wrapped;
}

static struct known_key *key_of(const struct subject *subject, struct wrapped_key *wrapped)
{
	struct error error;

	EXPECT(!pool_get_wrapped_key(pool_find_volume(rig.pool, subject->name), wrapped, &error),
	       "key: %s", error.text);
	for (struct known_key *known = keys; known < keys + key_count; known++)
		if (uuid_equal(&known->id, &wrapped->id))
			return known;
	world_fail("key: %s has one that nobody made", subject->name);
}

static void check_family(const struct subject *subject, const struct wrapped_key *own)
{
	const struct volume *volume;
	struct wrapped_key other;

	for (uint32_t i = 0; (volume = pool_volume_at(rig.pool, i)); i++)
		EXPECT(pool_get_wrapped_key(volume, &other, NULL) ||
			       !uuid_equal(&other.id, &own->id) ||
			       !memcmp(other.wrapped, own->wrapped, sizeof(other.wrapped)),
		       "key: that of %s is wrapped in two ways", subject->name);
}

void secrets_unlock(const struct subject *subject)
{
	struct wrapped_key wrapped;
	struct error error;
	struct key key;

	if (!subject->encrypted || !rig_is_up())
		return;

	const struct known_key *const known = key_of(subject, &wrapped);
	uint32_t number = client_ever_exposed() || known->sent_while_rekeyed ? 0 : known->answered;

	/* A salvage takes each wrapping from a note, and a crash may have left some of those
	 * behind. */
	if (!rig.salvaged && !known->sent_while_rekeyed)
		check_family(subject, &wrapped);
	while (key_unwrap(&wrapped, &(struct secret){ (uint8_t *)&number, sizeof(number) }, &key))
		EXPECT(number++ < known->tried, "key: no current secret opens %s", subject->name);
	EXPECT(!pool_unlock(rig.pool, &key, &error) || !rig_is_up(), "cannot unlock %s: %s",
	       subject->name, error.text);
}

void secrets_unlock_all(void)
{
	for (const struct subject *each = subjects; each < subjects + CLIENT_VOLUMES; each++)
		if (each->presence == VOLUME_PRESENT)
			secrets_unlock(each);
}

void secrets_submitted(const struct drive *drive, const struct device_io *io)
{
	if (!key_count || io->operation != DEVICE_WRITE)
		return;
	for (const struct iovec *part = io->vectors; part < io->vectors + io->vector_count; part++)
		for (size_t at = 0; at < part->iov_len; at += SECTOR_BYTES)
			EXPECT(!model_is_secret((const uint8_t *)part->iov_base + at),
			       "rule: plaintext is written to zone %u of %s", io->zone,
			       drive->name);
}

void secrets_rekey(struct subject *subject, struct step *step)
{
	struct wrapped_key wrapped;
	struct known_key *const known = subject->encrypted ? key_of(subject, &wrapped) : NULL;
	const uint64_t moment = model_moment();
	struct error error;

	(void)step;
	if (!known || known->rekeying)
		return;
	wrapped = wrap(known, ++known->tried);
	known->rekeying = true;
	known->sent_while_rekeyed |= replica_is_busy();
	subject->in_flight++;

	const int result = pool_rekey(rig.pool, &wrapped, &error);

	subject->in_flight--;
	known->rekeying = false;
	known->sent_while_rekeyed |= replica_is_busy();
	TRACE("rekey %s: %s", subject->name, result ? error.text : "done");
	EXPECT(client_excuses(result) || result == -ENOSPC || faults_injected(), "cannot rekey: %s",
	       error.text);
	if (result || !rig_is_up())
		return;
	known->answered = known->tried;
	rules_catalog_changed(moment);
}

void secrets_lock_all(void)
{
	struct error error;

	if (!rig_is_up())
		return;
	for (const struct known_key *known = keys; known < keys + key_count; known++)
		EXPECT(!pool_lock(rig.pool, &known->id, &error), "cannot lock: %s", error.text);
	for (const struct subject *each = subjects; each < subjects + CLIENT_VOLUMES; each++)
		EXPECT(each->presence != VOLUME_PRESENT ||
			       volume_locked(pool_find_volume(rig.pool, each->name)) ==
				       each->encrypted,
		       "key: %s is not locked, or should not be", each->name);
}

void secrets_work_locked(struct step *step)
{
	if (!key_count)
		return;
	secrets_lock_all();
	operator_run_job(step);
	secrets_unlock_all();
}
