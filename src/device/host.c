#include "device/host.h"

#include <string.h>

int host_explain_open(const char *path, int code, struct error *error)
{
	const char *advice = "check the path; 'shale device list' shows the drives here";

	if (code == -EACCES || code == -EPERM)
		advice = "check its owner and mode against the daemon's user";
	else if (code == -EROFS)
		advice = "make it writable, or start the pool with --read-only";
	else if (code == -EMFILE || code == -ENFILE)
		advice = "raise the limit on open files or close some connections, and try again";
	else if (device_is_shortage(code))
		advice = "free some memory, and try again";
	return error_set(error, code, "cannot open %s: %s; %s", path, strerror(-code), advice);
}
