/*
 * A ublk device's requests. The owner thread serves all of its queues. No tag has a buffer of its
 * own: one is taken when a request comes, and the driver is then asked for a write's data.
 */
#pragma once

#include <linux/ublk_cmd.h>

#include "export/published.h"

struct ublk_queues;

/* Fetches on every tag. Returns 0 or a negative errno. */
int ublk_queues_open(const struct ublksrv_ctrl_dev_info *info, struct published *published,
		     struct ublk_queues **opened);

/* Waits until the driver has aborted every tag, which stopping the device makes it do. */
void ublk_queues_close(struct ublk_queues *queues);

/*
 * Waits for the requests that the engine has, and ignores all others: the driver sends them again
 * to the next daemon. It keeps our fetches until this process ends, so the memory stays until then
 * too.
 */
void ublk_queues_abandon(struct ublk_queues *queues);
