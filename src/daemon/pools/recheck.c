#include "daemon/pools/recheck.h"

#include "daemon/core/daemon.h"

static bool requested;

void recheck_request(void)
{
	requested = true;
	daemon_announce();
}

bool recheck_is_requested(void)
{
	return requested;
}

void recheck_clear(void)
{
	requested = false;
}
