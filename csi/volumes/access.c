#include "csi/volumes/access.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>
#include <strings.h>
#include <sys/mount.h>

#include "csi/volumes/ids.h"
#include "format/limits.h"
#include "util/text.h"

#define TOPOLOGY_KEY DRIVER_NAME "/node"
#define MOST_SEGMENT_BYTES 63
#define MOST_FLAG_BYTES 4096 /* together; the kernel takes one page */
#define MOST_VOLUME_BYTES (MAX_VOLUME_BLOCKS * BLOCK_BYTES)

/* mkfs.ext4 leaves out the journal below the first, and mkfs.xfs refuses below the second. */
#define LEAST_EXT4_BYTES (8 * MIB)
#define LEAST_XFS_BYTES (300 * MIB)

enum mode {
	MODE_UNKNOWN = 0,
	MODE_SINGLE_NODE_WRITER = 1,
	MODE_SINGLE_NODE_READER = 2,
	MODE_SINGLE_NODE_SINGLE_WRITER = 6,
	MODE_SINGLE_NODE_MULTI_WRITER = 7,
};

/* The options that mount(8) turns into flags. The rest go to the filesystem as they are. */
static const struct {
	const char *set, *clear;
	unsigned long flag;
} flag_words[] = {
	{ "ro", "rw", MS_RDONLY },
	{ "nosuid", "suid", MS_NOSUID },
	{ "nodev", "dev", MS_NODEV },
	{ "noexec", "exec", MS_NOEXEC },
	{ "noatime", "atime", MS_NOATIME },
	{ "nodiratime", "diratime", MS_NODIRATIME },
	{ "relatime", "norelatime", MS_RELATIME },
	{ "strictatime", "nostrictatime", MS_STRICTATIME },
	{ "nosymfollow", "symfollow", MS_NOSYMFOLLOW },
	{ "defaults auto noauto nofail _netdev nouser", "", 0 },
};

/* They would make it another kind of mount, or bring in a device that is not the volume. */
static bool is_forbidden(struct rpc *rpc, const char *option)
{
	return text_has_word("bind rbind move remount loop source journal_dev journal_path logdev "
			     "rtdev shared rshared slave rslave private rprivate unbindable",
			     rpc_format(rpc, "%.*s", (int)strcspn(option, "="), option));
}

static bool read_flag(const char *option, unsigned long *flags)
{
	for (size_t i = 0; i < ARRAY_COUNT(flag_words); i++) {
		if (text_has_word(flag_words[i].set, option))
			*flags |= flag_words[i].flag;
		else if (text_has_word(flag_words[i].clear, option))
			*flags &= ~flag_words[i].flag;
		else
			continue;
		return true;
	}
	return false;
}

/* They may be confidential, so no message repeats them. */
static int read_options(struct rpc *rpc, const Csi__Capability__Mount *mount,
			struct mount_options *options)
{
	char *const data = rpc_allocate(rpc, MOST_FLAG_BYTES), *end = data;
	size_t bytes = 0;

	options->data = data;
	for (size_t i = 0; i < mount->n_flags; i++) {
		char *rest = rpc_format(rpc, "%s", mount->flags[i]);

		bytes += strlen(rest) + 1;
		if (bytes > MOST_FLAG_BYTES - MOUNTS_OWN_OPTION_BYTES || !text_is_plain(rest))
			return rpc_fail(rpc, GRPC_INVALID_ARGUMENT,
					"the mount options are too long, or not plain text");
		for (const char *option; (option = strsep(&rest, ","));) {
			if (is_forbidden(rpc, option))
				return rpc_fail(
					rpc, GRPC_INVALID_ARGUMENT,
					"mount option %zu asks for another kind of mount, or another device",
					i + 1);
			if (*option && !read_flag(option, &options->flags))
				end = stpcpy(stpcpy(end, end == data ? "" : ","), option);
		}
	}
	return 0;
}

static int read_mount(struct rpc *rpc, const Csi__Capability__Mount *mount,
		      enum grpc_code unsupported, struct access *access)
{
	if (read_options(rpc, mount, &access->options))
		return GRPC_INVALID_ARGUMENT;
	if (*mount->fs_type && !text_has_word("ext4 xfs", mount->fs_type))
		return rpc_fail(rpc, unsupported, "the filesystem may be ext4 or xfs, not '%.32s'",
				mount->fs_type);
	if (*mount->group)
		return rpc_fail(rpc, unsupported, "shale-csi does not mount for a group");
	access->filesystem = mount->fs_type;
	access->least_bytes = strcmp(mount->fs_type, "xfs") ? LEAST_EXT4_BYTES : LEAST_XFS_BYTES;
	return 0;
}

int access_read(struct rpc *rpc, const Csi__Capability *capability, enum grpc_code unsupported,
		struct access *access)
{
	*access = (struct access){ .filesystem = "", .options.data = "" };
	if (!capability)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "volume_capability is missing");
	if (!capability->block == !capability->mount)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT,
				"a capability is either block or mount");

	const int32_t mode = capability->access ? capability->access->mode : MODE_UNKNOWN;

	if (mode == MODE_UNKNOWN)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT,
				"a capability's access_mode is missing");
	if (mode != MODE_SINGLE_NODE_WRITER && mode != MODE_SINGLE_NODE_READER &&
	    mode != MODE_SINGLE_NODE_SINGLE_WRITER && mode != MODE_SINGLE_NODE_MULTI_WRITER)
		return rpc_fail(rpc, unsupported,
				"a volume is on one node; use ReadWriteOnce or ReadWriteOncePod");

	const int result =
		capability->mount ? read_mount(rpc, capability->mount, unsupported, access) : 0;

	access->is_block = capability->block;
	access->is_shared = mode == MODE_SINGLE_NODE_MULTI_WRITER;
	if (mode == MODE_SINGLE_NODE_READER)
		access->options.flags |= MS_RDONLY;
	return result;
}

int access_read_all(struct rpc *rpc, Csi__Capability *const *capabilities, size_t count,
		    enum grpc_code unsupported, uint64_t *least_bytes)
{
	struct access access;
	int result = 0;

	*least_bytes = 0;
	if (!count)
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "volume_capabilities is missing");
	for (size_t i = 0; i < count && !result; i++) {
		result = access_read(rpc, capabilities[i], unsupported, &access);
		*least_bytes = max_u64(*least_bytes, access.least_bytes);
	}
	return result;
}

const char *access_compare(struct rpc *rpc, Csi__Capability *const *capabilities, size_t count,
			   const struct owned *volume)
{
	const char *const type = owned_tag(volume, TAG_TYPE);

	for (size_t i = 0; i < count && *type; i++) {
		const Csi__Capability__Mount *const mount = capabilities[i]->mount;

		if (mount && *mount->fs_type && strcmp(mount->fs_type, type) != 0)
			return rpc_format(rpc, "holds %s", type);
	}
	return NULL;
}

int access_check_optional(struct rpc *rpc, Csi__Capability *capability, const struct owned *volume)
{
	struct access access;

	if (!capability)
		return 0;
	if (access_read(rpc, capability, GRPC_INVALID_ARGUMENT, &access))
		return GRPC_INVALID_ARGUMENT;

	const char *const difference = access_compare(rpc, &capability, 1, volume);

	return difference ? rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "the volume %s", difference) : 0;
}

int access_check_range(struct rpc *rpc, const Csi__Range *range)
{
	if (range && (range->required_bytes < 0 || range->limit_bytes < 0))
		return rpc_fail(rpc, GRPC_INVALID_ARGUMENT, "a capacity may not be negative");
	return 0;
}

bool access_range_allows(const Csi__Range *range, uint64_t bytes)
{
	return !range || (bytes >= (uint64_t)range->required_bytes &&
			  (!range->limit_bytes || bytes <= (uint64_t)range->limit_bytes));
}

int access_choose_size(struct rpc *rpc, const Csi__Range *range, uint64_t least_bytes,
		       uint64_t sector_bytes, uint64_t *bytes)
{
	const uint64_t wanted = max_u64(least_bytes ?: 1, range ? range->required_bytes : 0);

	*bytes = round_up(wanted, wanted == least_bytes ? sector_bytes : BLOCK_BYTES);
	if (!access_range_allows(range, *bytes))
		*bytes = round_up(wanted, sector_bytes);
	if (*bytes > MOST_VOLUME_BYTES)
		return rpc_fail(rpc, GRPC_OUT_OF_RANGE, "a volume may have 1 PiB at most");
	if (!access_range_allows(range, *bytes))
		return rpc_fail(rpc, GRPC_OUT_OF_RANGE,
				"the volume needs %" PRIu64 " bytes, which is over the limit",
				*bytes);
	return 0;
}

int access_grow(struct rpc *rpc, const Csi__Range *range, struct owned *volume)
{
	uint64_t bytes = owned_bytes(volume);

	if (!range || (uint64_t)range->required_bytes < bytes)
		return 0;
	return access_choose_size(rpc, range, bytes, document_number(volume->report, "sector_size"),
				  &bytes)
		       ?: owned_grow(rpc, volume, bytes);
}

/* A node's name may be longer than a segment, which Kubernetes makes a label of. */
static const char *node_segment(struct rpc *rpc)
{
	const char *const id = driver_settings.node_id;
	const size_t length = strlen(id);
	bool fits = length <= MOST_SEGMENT_BYTES && isalnum((unsigned char)id[0]) &&
		    isalnum((unsigned char)id[length - 1]);

	for (const char *at = id; *at && fits; at++)
		fits = isalnum((unsigned char)*at) || strchr("-_.", *at);
	return fits ? id : ids_digest(rpc, id);
}

Csi__Topology *access_topology(struct rpc *rpc)
{
	Csi__Topology *const topology = rpc_new_message(rpc, &csi__topology__descriptor);
	Csi__Pair *const segment = rpc_new_message(rpc, &csi__pair__descriptor);

	segment->key = TOPOLOGY_KEY;
	segment->value = (char *)node_segment(rpc);
	RPC_APPEND(rpc, topology, segments, segment);
	return topology;
}

bool access_includes_node(struct rpc *rpc, const Csi__Topology *topology)
{
	for (size_t i = 0; i < topology->n_segments; i++)
		if (strcasecmp(topology->segments[i]->key, TOPOLOGY_KEY) != 0 ||
		    strcmp(topology->segments[i]->value, node_segment(rpc)) != 0)
			return false;
	return true;
}
