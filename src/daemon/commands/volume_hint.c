/* volume.hint. The engine takes the volume by name, so this needs no turn. */
#include <stdlib.h>
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/commands/target.h"

static int find_attached(struct call *call, struct export_attachment *attachment)
{
	for (uint32_t i = 0; export_attachment_at(i, attachment); i++)
		if (strcmp(attachment->device, call->request.device) == 0)
			return 0;
	return error_set(
		&call->error, -ENODEV,
		"%.200s is no attached volume; a file can be hinted only if its filesystem lies right on a volume, or on a partition of one",
		call->request.device);
}

static int read_lifetime(struct call *call, enum lifetime *lifetime)
{
	static const char *const names[] = {
		[LIFETIME_SHORT] = "short", [LIFETIME_MEDIUM] = "medium", [LIFETIME_LONG] = "long"
	};

	for (*lifetime = 0; *lifetime < ARRAY_COUNT(names); ++*lifetime)
		if (strcmp(names[*lifetime], call->request.lifetime ?: "medium") == 0)
			return 0;
	return error_set(&call->error, -EINVAL, "a lifetime is short, medium or long");
}

static int hint(struct call *call, const struct target *target, enum lifetime lifetime)
{
	struct pool_range *const ranges = calloc(MAX_OBJECT_RANGES, sizeof(*ranges));
	uint32_t count = 0;

	if (!ranges)
		return error_set(&call->error, -ENOMEM, "shaled is out of memory");
	document_for_each(range, call->request.ranges)
		ranges[count++] = (struct pool_range){ document_number(range, "offset"),
						       document_number(range, "length") };

	const int result = pool_hint_volume(target->known->pool, target->short_name, ranges, count,
					    lifetime, &call->error);

	free(ranges);
	return result;
}

int command_volume_hint(struct call *call)
{
	struct export_attachment attachment;
	enum lifetime lifetime;
	struct target target;

	if (!call->request.volume == !call->request.device)
		return error_set(&call->error, -EINVAL,
				 "volume.hint needs either 'volume' or 'device'");
	if (read_lifetime(call, &lifetime) ||
	    (call->request.device && find_attached(call, &attachment)))
		return call->error.code;
	return target_find_named(call, call->request.volume ?: attachment.name, &target)
		       ?: hint(call, &target, lifetime);
}
