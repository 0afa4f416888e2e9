#include "csi/host/filesystem.h"

#include <blkid/blkid.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/text.h"

#define CANNOT_RUN 127
#define FSCK_CORRECTED 1

static _Noreturn void become_tool(const char *const *arguments, int output_fd, pid_t parent)
{
	sigset_t none;

	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	if (!prctl(PR_SET_PDEATHSIG, SIGKILL) && getppid() == parent &&
	    dup2(output_fd, STDOUT_FILENO) >= 0 && dup2(output_fd, STDERR_FILENO) >= 0 &&
	    dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO) >= 0)
		execvp(arguments[0], (char *const *)arguments);
	_exit(CANNOT_RUN);
}

static int explain_failure(const char *tool, int status, int output_fd, struct error *error)
{
	char words[400] = "";
	const off_t end = lseek(output_fd, 0, SEEK_END), most = sizeof(words) - 1;

	if (WIFEXITED(status) && WEXITSTATUS(status) == CANNOT_RUN)
		return error_set(error, -ENOTSUP, "cannot run %s; install e2fsprogs and xfsprogs",
				 tool);
	if (pread(output_fd, words, most, end > most ? end - most : 0) <= 0)
		return error_set(error, -EIO, "%s failed", tool);
	for (char *line_end = words; (line_end = strpbrk(line_end, "\n\t"));)
		*line_end = line_end[1] ? ' ' : '\0';
	return error_set(error, -EIO, "%s failed: %s", tool, words);
}

/* Any exit status up to `most_status` is a success. */
static int run_tool(const char *const *arguments, int most_status, struct error *error)
{
	const int output_fd = memfd_create("output", MFD_CLOEXEC);
	const pid_t parent = getpid(), child = output_fd < 0 ? -1 : fork();
	int status = 0, result = 0;

	if (child == 0)
		become_tool(arguments, output_fd, parent);
	if (child < 0 || TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) < 0)
		result = error_set(error, -EIO, "cannot run %s: %m", arguments[0]);
	else if (!WIFEXITED(status) || WEXITSTATUS(status) > most_status)
		result = explain_failure(arguments[0], status, output_fd, error);
	if (output_fd >= 0)
		close(output_fd);
	return result;
}

#define RUN(most_status, error, ...)                                                               \
	run_tool((const char *const[]){ __VA_ARGS__, NULL }, most_status, error)

static bool is_xfs(const char *type)
{
	return strcmp(type, "xfs") == 0;
}

int filesystem_identify(const char *device, char type[FILESYSTEM_TYPE_BYTES], struct error *error)
{
	blkid_probe probe = blkid_new_probe_from_filename(device);
	const int outcome = probe ? blkid_do_safeprobe(probe) : -1;
	const char *found = "";

	if (outcome == 0)
		blkid_probe_lookup_value(probe, "TYPE", &found, NULL);
	text_copy(type, FILESYSTEM_TYPE_BYTES, found);
	blkid_free_probe(probe);
	return outcome < 0 ? error_set(error, -EIO, "cannot tell what %s holds", device) : 0;
}

/* A small ext4 would get blocks of 1 KiB, and keep them however far it grew. */
int filesystem_make(const char *device, const char *type, struct error *error)
{
	if (is_xfs(type))
		return RUN(0, error, "mkfs.xfs", "-q", "-f", device);
	return RUN(0, error, "mkfs.ext4", "-q", "-F", "-b", "4096", "-m", "0", device);
}

bool filesystem_can_grow_mounted(const char *type)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = { 0 };

	return is_xfs(type) ||
	       (!syscall(SYS_capget, &header, sets) &&
		(sets[CAP_TO_INDEX(CAP_SYS_RESOURCE)].effective & CAP_TO_MASK(CAP_SYS_RESOURCE)));
}

int filesystem_grow_mounted(const char *device, const char *type, const char *path,
			    struct error *error)
{
	return is_xfs(type) ? RUN(0, error, "xfs_growfs", "-d", path)
			    : RUN(0, error, "resize2fs", device);
}

int filesystem_grow_unmounted(const char *device, struct error *error)
{
	return RUN(FSCK_CORRECTED, error, "e2fsck", "-f", "-p", device)
		       ?: RUN(0, error, "resize2fs", device);
}

void filesystem_flush(const char *path)
{
	const int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd >= 0) {
		syncfs(fd);
		close(fd);
	}
}

int filesystem_measure(const char *path, struct filesystem_usage *bytes,
		       struct filesystem_usage *inodes, struct error *error)
{
	struct statvfs status;

	if (statvfs(path, &status))
		return error_set(error, -EIO, "its filesystem does not answer: %m");
	*bytes = (struct filesystem_usage){ status.f_blocks * status.f_frsize,
					    status.f_bavail * status.f_frsize,
					    (status.f_blocks - status.f_bfree) * status.f_frsize };
	*inodes = (struct filesystem_usage){ status.f_files, status.f_favail,
					     status.f_files - status.f_ffree };
	return 0;
}
