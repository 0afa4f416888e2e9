#include "daemon/reports/usage.h"

#include "daemon/core/daemon.h"
#include "runtime/wait.h"

static struct turn measuring;

void usage_init(void)
{
	turn_init(&measuring);
}

/* A map that cannot be read leaves the figures null, and the rest of the report stands. */
static void measure(json_object *report, struct pool *pool, struct volume *volume)
{
	struct volume_usage usage;
	struct error error;

	volume_hold(volume);

	const int result = pool_measure_volume(pool, volume, &usage, &error);

	volume_release(volume);
	if (result) {
		log_warning("%s", error.text);
		return;
	}
	document_add_number(report, "used", usage.referenced_bytes);
	document_add_number(report, "exclusive", usage.exclusive_bytes);
	document_add_number(report, "shared",
			    usage.referenced_bytes -
				    min_u64(usage.referenced_bytes, usage.exclusive_bytes));
}

/* Gives -EAGAIN for a volume that may be in the middle of a change. */
static int try_to_measure(json_object *report, bool has_turn)
{
	struct volume_status status;
	struct known_pool *known;

	if (registry_find_running(document_text(report, "pool"), &known, NULL))
		return -ENOENT;

	struct volume *const volume =
		pool_find_volume(known->pool, document_text(report, "volume"));

	if (!volume)
		return -ENOENT;
	pool_get_volume_status(volume, &status);
	if (!status.holds && !has_turn)
		return -EAGAIN;
	measure(report, known->pool, volume);
	return 0;
}

static int measure_in_turn(json_object *report, bool has_turn)
{
	turn_take(&measuring);

	const int result = try_to_measure(report, has_turn);

	turn_release(&measuring);
	return result;
}

bool usage_add(json_object *report, bool has_turn)
{
	int result = measure_in_turn(report, has_turn);

	if (result == -EAGAIN && daemon_take_turn(NULL) == 0) {
		result = measure_in_turn(report, true);
		daemon_release_turn();
	}
	return result != -ENOENT;
}

int usage_withdraw(const char *name, bool disconnect, struct error *error)
{
	const int result = export_withdraw(name, disconnect, error);

	turn_take(&measuring);
	turn_release(&measuring);
	return result;
}
