#include "csi/volumes/ids.h"

#include <openssl/sha.h>
#include <stdio.h>
#include <string.h>

#include "daemon/protocol/document.h"
#include "format/limits.h"
#include "util/text.h"

#define PLAIN "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"
#define DIGEST_BYTES 16

/* As long as Kubernetes' pvc-UUID, which leaves a snapshot's id within its limit. */
#define MOST_VERBATIM_BYTES 40

enum id_kind ids_kind(const char *id)
{
	const size_t pool = strspn(id, "0123456789abcdef-");

	if (pool != UUID_TEXT_BYTES - 1 || id[pool] != '/')
		return ID_NONE;

	const char *const name = id + pool + 1;
	const size_t volume = strspn(name, PLAIN ".+");

	if (volume >= NAME_BYTES)
		return ID_NONE;
	if (name[volume] != '@')
		return volume && !name[volume] ? ID_VOLUME : ID_NONE;

	const size_t snapshot = strspn(name + volume + 1, PLAIN ".+:");

	if (!snapshot || snapshot >= NAME_BYTES || name[volume + 1 + snapshot])
		return ID_NONE;
	if (volume)
		return ID_SNAPSHOT;
	return text_starts_with(name + 1, IDS_GROUP) ? ID_GROUP : ID_NONE;
}

const char *ids_pool(struct rpc *rpc, const char *id)
{
	return rpc_format(rpc, "%.*s", (int)strcspn(id, "/"), id);
}

const char *ids_volume(struct rpc *rpc, const char *id)
{
	return rpc_format(rpc, "%.*s", (int)strcspn(id, "@"), id);
}

const char *ids_name(const char *id)
{
	return strchr(id, '/') + 1;
}

const char *ids_snapshot(const char *id)
{
	const char *const at = strchr(id, '@');

	return at ? at + 1 : "";
}

int ids_require(struct rpc *rpc, const char *field, const char *value)
{
	if (!*value)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "%s is missing", field);
	rpc_set_subject(rpc, value);
	return 0;
}

int ids_check_name(struct rpc *rpc, const char *name)
{
	char spaced[IDS_MOST_BYTES + 1];

	if (ids_require(rpc, "name", name))
		return GRPC_INVALID_ARGUMENT;
	if (!text_copy(spaced, sizeof(spaced), name))
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "a name may have %d bytes at most",
				IDS_MOST_BYTES);
	for (char *blank = spaced; (blank = strpbrk(blank, "\t\n\r"));)
		*blank = ' ';
	if (!text_is_plain(spaced))
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT,
				"a name may have no control characters");
	return 0;
}

const char *ids_digest(struct rpc *rpc, const char *text)
{
	char *const digits = rpc_allocate(rpc, 2 * DIGEST_BYTES + 1);
	uint8_t digest[SHA256_DIGEST_LENGTH];

	ASSERT(SHA256((const uint8_t *)text, strlen(text), digest));
	for (size_t i = 0; i < DIGEST_BYTES; i++)
		snprintf(digits + 2 * i, 3, "%02x", digest[i]);
	return digits;
}

const char *ids_stem(struct rpc *rpc, const char *name)
{
	const size_t length = strspn(name, PLAIN);

	if (!name[length] && length <= MOST_VERBATIM_BYTES)
		return rpc_format(rpc, "csi-%s", name);
	return rpc_format(rpc, "csi+%s", ids_digest(rpc, name));
}

bool ids_has_stem(const char *id, const char *stem)
{
	return text_starts_with(ids_name(id), stem) && strchr(".@", ids_name(id)[strlen(stem)]);
}

bool ids_is_plausible(const char *id)
{
	return ids_kind(id) == ID_VOLUME &&
	       (text_starts_with(ids_name(id), "csi-") || text_starts_with(ids_name(id), "csi+"));
}

const char *ids_name_snapshot(struct rpc *rpc, const char *kind, const char *name)
{
	return rpc_format(rpc, "%s%s", kind, ids_digest(rpc, name));
}
