/* The times on which hosts that share a pool rely. They are part of the format. */
#pragma once

#include "util/base.h"

/* The owner reads each member's labels, and writes a beat there, this often. */
#define HEARTBEAT_INTERVAL_NS (2 * SECOND_NS)

/* It may write for this long from the start of a read that showed no other host. */
#define HEARTBEAT_LEASE_NS (4 * SECOND_NS)

/* Another host takes the owner for dead when it has seen no beat for this long. */
#define TAKEOVER_WATCH_NS (6 * SECOND_NS)

/* How long a write that has passed the fence, or a rival's bid, may take to reach its drive. */
#define TAKEOVER_GRACE_NS SECOND_NS
