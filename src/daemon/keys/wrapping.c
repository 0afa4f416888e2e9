#include "daemon/keys/wrapping.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "runtime/loop.h"
#include "runtime/wait.h"

struct key_file {
	const char *path;
	struct secret *secret;
	struct error *error;
};

struct derivation {
	bool wraps;
	const struct secret *secret;
	struct key key;
	struct wrapped_key wrapped;
};

static struct turn deriving = { .waiters = { &deriving.waiters, &deriving.waiters } };

static int read_key_file(void *argument)
{
	const struct key_file *const file = argument;
	const int fd = open(file->path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	struct stat status;

	if (fd < 0)
		return error_set(file->error, -errno, "cannot open the key file %s: %m",
				 file->path);

	const int result = fstat(fd, &status) == 0 && S_ISREG(status.st_mode)
				   ? secret_read(file->secret, fd, false, file->path, file->error)
				   : error_set(file->error, -EINVAL,
					       "the key file %s is not a regular file", file->path);

	close(fd);
	return result;
}

int wrapping_read_secret(const char *path, struct secret *secret, struct error *error)
{
	*secret = (struct secret){ 0 };
	return loop_offload(read_key_file, &(struct key_file){ path, secret, error });
}

static int derive(void *argument)
{
	struct derivation *const work = argument;

	if (!work->wraps)
		return key_unwrap(&work->wrapped, work->secret, &work->key);
	return key_choose_wrapping(work->secret, &work->wrapped)
		       ?: key_wrap(&work->key, work->secret, &work->wrapped);
}

static int run(struct derivation *work, struct error *error)
{
	turn_take(&deriving);

	const int result = loop_offload(derive, work);

	turn_release(&deriving);
	if (result == -EIO)
		return error_set(
			error, result,
			"OpenSSL cannot derive a key; a passphrase needs 128M of free memory");
	return result;
}

int wrapping_wrap(const struct key *key, const struct secret *secret, struct wrapped_key *wrapped,
		  struct error *error)
{
	struct derivation work = { .wraps = true, .secret = secret, .key = *key };
	const int result = run(&work, error);

	*wrapped = work.wrapped;
	key_wipe(&work.key);
	return result;
}

int wrapping_unwrap(const char *name, const struct wrapped_key *wrapped,
		    const struct secret *secret, struct key *key, struct error *error)
{
	struct derivation work = { .secret = secret, .wrapped = *wrapped };
	const int result = run(&work, error);

	*key = work.key;
	key_wipe(&work.key);
	if (result == -EKEYREJECTED)
		return error_set(error, result, "wrong key or passphrase for %s", name);
	return result;
}
