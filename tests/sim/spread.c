#include "spread.h"

#include "runtime/platform.h"
#include "runtime/wait.h"
#include "world.h"

#define MOST_DELAY_MICROSECONDS 2000

bool spread_to_workers;

static void let_others_run(void)
{
	if (one_in(2))
		wait_ns(draw_scale(MOST_DELAY_MICROSECONDS) * MICROSECOND_NS);
}

void platform_spread(platform_slice_fn *function, void *context, uint32_t count, size_t item_bytes)
{
	(void)item_bytes;
	if (!spread_to_workers || one_in(2)) {
		function(context, 0, count);
		return;
	}

	const uint32_t middle = draw_between(0, count);

	let_others_run();
	function(context, middle, count);
	let_others_run();
	function(context, 0, middle);
	let_others_run();
}
