/*
 * libshale-hints.so stands in for the calls by which a program gives a file its blocks and its
 * lifetime. Each does what it always did, and then hints the file. The kernel remembers both, so
 * they may come in either order, and nothing is kept here for a descriptor.
 */
#undef _FILE_OFFSET_BITS /* each call has two names, and both are defined here */
#undef _TIME_BITS

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>

#include "client/preload_hint.h"

#define EXPORTED __attribute__((visibility("default")))

/* The function that this library hides. It may be needed before any constructor has run. */
#define NEXT(name)                                                                                 \
	({                                                                                         \
		static void *_Atomic found;                                                        \
		(__typeof__(&(name)))find_next(&found, #name);                                     \
	})

/* Other modes take blocks away, or move them within the file. */
#define ALLOCATING_MODES (FALLOC_FL_KEEP_SIZE | FALLOC_FL_ZERO_RANGE)

static void *find_next(void *_Atomic *found, const char *name)
{
	const int saved = errno;

	if (!*found)
		*found = dlsym(RTLD_NEXT, name);
	errno = saved;
	return *found;
}

/* Returns the result of the program's call, and hints only if that is success. */
static int hint_after(int result, int fd)
{
	const int saved = errno;
	uint64_t write_life = 0;
	int cancel_state;

	if (result)
		return result;
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
	NEXT(fcntl)(fd, F_GET_RW_HINT, &write_life);
	preload_hint_file(fd, write_life);
	pthread_setcancelstate(cancel_state, &cancel_state);
	errno = saved;
	return 0;
}

EXPORTED int fallocate(int fd, int mode, off_t offset, off_t len)
{
	const int result = NEXT(fallocate)(fd, mode, offset, len);

	return mode & ~ALLOCATING_MODES ? result : hint_after(result, fd);
}

EXPORTED int fallocate64(int fd, int mode, off64_t offset, off64_t len)
{
	const int result = NEXT(fallocate64)(fd, mode, offset, len);

	return mode & ~ALLOCATING_MODES ? result : hint_after(result, fd);
}

EXPORTED int posix_fallocate(int fd, off_t offset, off_t len)
{
	return hint_after(NEXT(posix_fallocate)(fd, offset, len), fd);
}

EXPORTED int posix_fallocate64(int fd, off64_t offset, off64_t len)
{
	return hint_after(NEXT(posix_fallocate64)(fd, offset, len), fd);
}

/* As in the C library, the argument is passed on as a pointer, whatever it is and if there is none.
 */
static int control(int (*next)(int fd, int cmd, ...), int fd, int cmd, va_list arguments)
{
	const int result = next(fd, cmd, va_arg(arguments, void *));

	return cmd == F_SET_RW_HINT ? hint_after(result, fd) : result;
}

EXPORTED int fcntl(int fd, int cmd, ...)
{
	va_list arguments;

	va_start(arguments, cmd);

	const int result = control(NEXT(fcntl), fd, cmd, arguments);

	va_end(arguments);
	return result;
}

EXPORTED int fcntl64(int fd, int cmd, ...)
{
	va_list arguments;

	va_start(arguments, cmd);

	const int result = control(NEXT(fcntl64), fd, cmd, arguments);

	va_end(arguments);
	return result;
}
