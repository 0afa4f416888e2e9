#include "daemon/keys/keyring.h"

#include <linux/keyctl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "daemon/core/daemon.h"
#include "daemon/protocol/document.h"
#include "export/host.h"
#include "pool/keys.h"
#include "runtime/loop.h"
#include "runtime/platform.h"
#include "util/files.h"

#define KEY_TYPE "user"

struct saved_key {
	struct list link;
	struct uuid pool, id;
	long serial;
};

struct key_name {
	char text[128];
};

struct token {
	char text[24];
};

static struct list saved_keys = { &saved_keys, &saved_keys };
static struct token token;

/* Blocks. The first daemon to need one makes it. */
static int read_token(void *argument)
{
	struct token *const found = argument;
	char path[PATH_MAX];
	int result = host_path(path, "%s/keyring", daemon_paths()->run_folder)
			     ?: host_read_text(path, found->text, sizeof(found->text));

	if (result == -ENOENT) {
		snprintf(found->text, sizeof(found->text), "%016llx",
			 (unsigned long long)platform_random());
		result = files_replace(path, found->text, strlen(found->text));
	}
	return result;
}

/* Pools start side by side, and must agree on it. */
static int need_token(void)
{
	struct token found = { "" };
	int result = 0;

	daemon_take_config_turn();
	if (!*token.text && !(result = loop_offload(read_token, &found)))
		token = found;
	daemon_release_config_turn();
	return result;
}

static struct key_name name_key(const struct known_pool *known, const struct uuid *id)
{
	struct key_name name;

	snprintf(name.text, sizeof(name.text), "shale:%s:%s:%s", token.text,
		 document_format_uuid(&known->uuid).text, document_format_uuid(id).text);
	return name;
}

static void remember(const struct known_pool *known, const struct uuid *id, long serial)
{
	struct saved_key *const saved = wait_allocate(sizeof(*saved));

	*saved = (struct saved_key){ .pool = known->uuid, .id = *id, .serial = serial };
	list_append(&saved_keys, &saved->link);
}

static void forget(struct saved_key *saved, bool in_kernel_too)
{
	if (in_kernel_too)
		syscall(SYS_keyctl, KEYCTL_UNLINK, saved->serial, (long)KEY_SPEC_USER_KEYRING);
	list_remove(&saved->link);
	platform_free(saved);
}

int keyring_save(const struct known_pool *known, const struct key *key, struct error *error)
{
	struct uuid id;
	const int result = key_identify(key, &id) ?: need_token();
	const long serial =
		result ? -1
		       : syscall(SYS_add_key, KEY_TYPE, name_key(known, &id).text, key->bytes,
				 sizeof(key->bytes), (long)KEY_SPEC_USER_KEYRING);

	if (serial < 0)
		return error_set(error, result ?: -errno, "the kernel's keyring takes no key: %s",
				 strerror(result ? -result : errno));
	remember(known, &id, serial);
	return 0;
}

/* Only a key's possessor may read it, and a service possesses only what its own keyrings link. */
bool keyring_load(const struct known_pool *known, const struct uuid *id, struct key *key)
{
	const long serial =
		need_token()
			? -1
			: syscall(SYS_keyctl, KEYCTL_SEARCH, (long)KEY_SPEC_USER_KEYRING, KEY_TYPE,
				  name_key(known, id).text, (long)KEY_SPEC_THREAD_KEYRING);

	if (serial < 0)
		return false;

	const long length =
		syscall(SYS_keyctl, KEYCTL_READ, serial, key->bytes, sizeof(key->bytes));

	syscall(SYS_keyctl, KEYCTL_UNLINK, serial, (long)KEY_SPEC_THREAD_KEYRING);
	remember(known, id, serial);
	return length == KEY_BYTES;
}

static bool is_served(const struct known_pool *known, const struct volume *volume)
{
	char name[EXPORT_NAME_BYTES];
	struct export_attachment attachment;

	registry_volume_name(known, volume, name);
	return export_find_attachment(name, &attachment) || export_client_count(name);
}

static bool is_needed(const struct known_pool *known, const struct uuid *id, bool only_if_served)
{
	for (const struct volume *volume = NULL;
	     known && known->pool && (volume = pool_next_with_key(known->pool, id, volume));)
		if (!volume_locked(volume) && (!only_if_served || is_served(known, volume)))
			return true;
	return false;
}

void keyring_prune(const struct known_pool *known)
{
	list_for_each_safe(link, &saved_keys) {
		struct saved_key *const saved = CONTAINER_OF(link, struct saved_key, link);

		if (uuid_equal(&saved->pool, &known->uuid) && !is_needed(known, &saved->id, false))
			forget(saved, true);
	}
}

void keyring_hand_over(void)
{
	while (!list_empty(&saved_keys)) {
		struct saved_key *const saved =
			CONTAINER_OF(saved_keys.next, struct saved_key, link);

		forget(saved, !is_needed(registry_lookup_uuid(&saved->pool), &saved->id, true));
	}
}
