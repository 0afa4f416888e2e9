#include "util/secret.h"

#include <linux/capability.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <unistd.h>

/* Under a limit, to lock future mappings would make some later allocation fail. */
static bool may_lock_everything(void)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = { 0 };
	struct rlimit limit;

	if (getrlimit(RLIMIT_MEMLOCK, &limit) == 0 && limit.rlim_cur == RLIM_INFINITY)
		return true;
	return syscall(SYS_capget, &header, sets) == 0 &&
	       sets[CAP_TO_INDEX(CAP_IPC_LOCK)].effective & CAP_TO_MASK(CAP_IPC_LOCK);
}

bool secret_protect_process(void)
{
	static bool locked;
	struct sysinfo machine;

	prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
	locked = locked ||
		 (may_lock_everything() && mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) == 0);
	return locked || (sysinfo(&machine) == 0 && !machine.totalswap);
}

static int check_length(struct secret *secret, const char *source, struct error *error)
{
	const size_t length = secret->length;

	if (length <= SECRET_MOST_BYTES && secret_length(secret))
		return 0;
	secret_free(secret);
	if (length > SECRET_MOST_BYTES)
		return error_set(error, -EFBIG,
				 "%s is longer than 64K; 32 random bytes make a good key", source);
	return error_set(error, -EINVAL, "%s is empty", source);
}

int secret_copy(struct secret *secret, const void *bytes, size_t length, struct error *error)
{
	*secret = (struct secret){ .bytes = malloc(length + 1) };
	if (!secret->bytes)
		return error_set(error, -ENOMEM, "out of memory");
	memcpy(secret->bytes, bytes, length);
	secret->length = length;
	return check_length(secret, "the key or passphrase", error);
}

int secret_read(struct secret *secret, int fd, bool one_line, const char *source,
		struct error *error)
{
	*secret = (struct secret){ .bytes = malloc(SECRET_MOST_BYTES + 1) };
	if (!secret->bytes)
		return error_set(error, -ENOMEM, "out of memory");
	while (secret->length <= SECRET_MOST_BYTES) {
		const ssize_t count = read(fd, secret->bytes + secret->length,
					   one_line ? 1 : SECRET_MOST_BYTES + 1 - secret->length);

		if (count < 0) {
			const int result = error_set(error, -errno, "cannot read %s: %m", source);

			secret_free(secret);
			return result;
		}
		secret->length += (size_t)count;
		if (!count || (one_line && secret->bytes[secret->length - 1] == '\n'))
			break;
	}
	return check_length(secret, source, error);
}

void secret_free(struct secret *secret)
{
	if (secret->bytes)
		explicit_bzero(secret->bytes, secret->length);
	free(secret->bytes);
	*secret = (struct secret){ 0 };
}

bool secret_is_text(const struct secret *secret)
{
	for (size_t i = 0; i < secret->length; i++) {
		const uint8_t byte = secret->bytes[i];

		if (byte < ' ' && byte != '\t' && byte != '\n' && byte != '\r')
			return false;
	}
	return true;
}

size_t secret_length(const struct secret *secret)
{
	const size_t length = secret->length;

	if (!length || secret->bytes[length - 1] != '\n' || !secret_is_text(secret))
		return length;
	return length - 1 - (length > 1 && secret->bytes[length - 2] == '\r');
}
