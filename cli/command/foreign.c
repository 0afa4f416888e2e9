#include "cli/command/foreign.h"

#include <string.h>

#include "util/text.h"

/* The first two are lists of words. In `commands`, an empty second matches anything. */
struct translation {
	const char *first, *second, *ours;
};

static const struct translation commands[] = {
	{ "lvcreate", "", "volume create" },
	{ "lvremove", "", "volume remove" },
	{ "lvs lvscan", "", "volume list" },
	{ "lvdisplay", "", "volume show" },
	{ "lvextend lvreduce lvresize", "", "volume resize" },
	{ "lvrename", "", "volume rename" },
	{ "lvchange lvconvert", "", "volume set" },
	{ "vgcreate", "", "pool create" },
	{ "vgremove", "", "pool destroy" },
	{ "vgs vgscan", "", "pool list" },
	{ "vgdisplay", "", "pool status" },
	{ "vgrename", "", "pool rename" },
	{ "vgchange vgimport vgimportclone", "", "pool start" },
	{ "vgexport", "", "pool stop" },
	{ "vgextend pvcreate", "", "device add" },
	{ "vgreduce pvmove pvremove", "", "device remove" },
	{ "pvs pvscan pvdisplay", "", "device list" },
	{ "pvresize", "", "device grow" },
	{ "zpool pool", "add attach extend", "device add" },
	{ "zpool pool", "detach", "device remove" },
	{ "zpool pool", "offline", "device fail" },
	{ "zpool", "remove", "device remove" },
	{ "device", "attach", "device add" },
	{ "device", "detach", "device remove" },
	{ "device", "resize expand extend", "device grow" },
	{ "device", "re-add readd", "device online" },
	{ "zfs volume", "mount activate map", "volume attach" },
	{ "zfs volume", "unmount umount deactivate unmap", "volume detach" },
	{ "zfs volume", "restore revert merge", "volume rollback" },
	{ "zfs volume", "recv", "volume receive" },
	{ "zfs volume", "load-key", "volume unlock" },
	{ "zfs volume", "unload-key", "volume lock" },
	{ "zfs volume", "change-key", "volume rekey" },
	{ "zfs volume", "tag", "volume set --tag" },
};

/* The commands, their options, and the advice. */
static const struct translation options[] = {
	{ "volume.create volume.resize", "-L -V --virtualsize --volsize",
	  "give the size with --size" },
	{ "volume.create volume.resize", "-l --extents",
	  "give the size with --size, in bytes or such as 10G" },
	{ "volume.create volume.snapshot volume.clone", "-n --name",
	  "the name is an argument, as in POOL/VOL or POOL/VOL@SNAP" },
	{ "volume.create", "-T --thin --thinpool --sparse",
	  "volumes are thin unless they are given --reserve" },
	{ "volume.create", "-s --snapshot",
	  "volumes are thin unless they are given --reserve, and 'shale volume snapshot' takes snapshots" },
	{ "volume.create", "-b --volblocksize",
	  "blocks are always 4K, and --sector-size sets the logical sector" },
	{ "pool.create group.create volume.create volume.set",
	  "-l -m -i --level --mirrors --stripes --type --raid-devices",
	  "give the layout with --parity K+M, such as 3+1, or 1+1 for a mirror" },
	{ "volume.create volume.set volume.clone", "--addtag", "use --tag KEY=VALUE" },
	{ "volume.set", "--deltag", "use --tag KEY= to take a tag away" },
	{ "volume.set", "-a --activate", "use 'shale volume attach' or 'shale volume detach'" },
	{ "volume.set", "-L -V --size", "use 'shale volume resize --size'" },
	{ "volume.resize", "-r --resizefs",
	  "resize the filesystem yourself, with resize2fs or xfs_growfs" },
	{ "volume.snapshot", "-L -s --size",
	  "a snapshot needs no room of its own; name it as POOL/VOL@SNAP" },
	{ "volume.snapshot", "-r --recursive",
	  "name each POOL/VOL@SNAP, and all are taken at one instant" },
	{ "volume.remove", "-r -R --recursive",
	  "snapshots and clones outlive their volume, so name each that is to go; 'shale volume list POOL/VOL' shows them" },
	{ "volume.rollback", "-r -R", "later snapshots stay, so none has to be removed" },
	{ "volume.send", "-i", "give the base with --from SNAP" },
	{ "volume.send", "-I -R", "'shale volume replicate' sends every snapshot that is missing" },
	{ "volume.send", "-t", "give the token with --resume TOKEN" },
	{ "volume.send", "-w", "use --raw" },
	{ "volume.receive", "-F",
	  "undo the target's own changes with 'shale volume rollback' first" },
	{ "volume.receive", "-s", "every receive can be resumed" },
	{ "volume.receive", "-A", "use --abort" },
	{ "volume.list", "-t", "use --type volume|snapshot|all" },
	{ "volume.list", "-s -S -O", "use --sort COLUMN, or --sort -COLUMN for the largest first" },
	{ "volume.list", "-a -r -d --all",
	  "snapshots are listed too; narrow the list with POOL/VOL or --type" },
	{ "volume.list", "--select", "narrow the list with POOL/VOL, --type or --tag" },
	{ "pool.status", "-x", "use --check" },
	{ "pool.start", "-d", "give the devices after the pool's name" },
	{ "pool.start", "-t -N", "use --name NAME to start it under another name" },
	{ "pool.start", "-o --readonly", "use --read-only or --name" },
	{ "device.online", "-e", "'shale device grow' takes a larger device into use" },
	{ "pool.create pool.set volume.create volume.set volume.clone", "-o -O",
	  "each property is an option of its own" },
};

/* For any command that has our option: theirs, ours, and the advice. */
static const struct translation common_options[] = {
	{ "-f", "yes", "use --yes not to be asked" },
	{ "-f", "force", "use --force" },
	{ "-n -t --test", "dry-run", "use --dry-run" },
	{ "-H --noheadings", "no-headings", "use --no-headings" },
	{ "-p --units --nosuffix", "bytes", "use --bytes" },
	{ "-j --reportformat", "json", "use --json" },
	{ "-w", "wait", "use --wait" },
	{ "-p", "pause", "use --pause" },
	{ "-s", "stop", "use --stop" },
	{ "-p", "if-not-exists", "use --if-not-exists" },
};

const char *foreign_command(const char *first, const char *second)
{
	for (const struct translation *row = commands; row < commands + ARRAY_COUNT(commands);
	     row++)
		if (text_has_word(row->first, first) &&
		    (!*row->second || (second && text_has_word(row->second, second))))
			return row->ours;
	return NULL;
}

static bool has_flag(const struct command *command, const char *name)
{
	const struct flag *flag;

	for (size_t i = 0; (flag = command_flag_at(command, i)); i++)
		if (strcmp(flag->name, name) == 0)
			return true;
	return false;
}

const char *foreign_option(const struct invocation *invocation, const char *option)
{
	char name[64];

	snprintf(name, sizeof(name), "%s.%s", invocation->noun->name, invocation->command->verb);
	for (size_t i = 0; i < ARRAY_COUNT(options); i++)
		if (text_has_word(options[i].first, name) &&
		    text_has_word(options[i].second, option))
			return options[i].ours;
	for (size_t i = 0; i < ARRAY_COUNT(common_options); i++)
		if (text_has_word(common_options[i].first, option) &&
		    has_flag(invocation->command, common_options[i].second))
			return common_options[i].ours;
	return NULL;
}

const char *foreign_vdev(const char *word)
{
	if (text_has_word("mirror raidz raidz1 raidz2 raidz3 draid draid1 draid2 draid3", word))
		return "give the layout with --parity K+M: 1+1 for a mirror, 3+1 for raidz on four devices, 4+2 for raidz2 on six";
	if (text_has_word("log cache special", word))
		return "give fast devices with --cache";
	if (text_has_word("spare", word))
		return "a pool needs no hot spare, since 'shale pool rebuild' uses its free space";
	return NULL;
}

const char *foreign_property(const char *word)
{
	if (text_starts_with(word, "volsize="))
		return "use 'shale volume resize --size'";
	if (text_starts_with(word, "refreservation=") || text_starts_with(word, "reservation="))
		return "use --reserve or --no-reserve";
	if (!strchr(word, '='))
		return NULL;
	return "each property is an option of its own, and --tag KEY=VALUE keeps yours";
}
