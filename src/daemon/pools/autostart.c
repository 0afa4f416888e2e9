#include "daemon/pools/autostart.h"

#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#include "daemon/core/daemon.h"
#include "daemon/pools/events.h"
#include "daemon/pools/lifecycle.h"
#include "daemon/pools/presence.h"
#include "daemon/pools/recheck.h"
#include "device/open.h"
#include "device/scan.h"
#include "runtime/platform.h"

/* Image files appear without a word from udev, so a waiting pool is also polled for. */
#define POLL_NS (500 * MILLISECOND_NS)

/* A task that looks after one pool, so that one which is busy or slow holds up no other. */
struct minder {
	struct list link;
	char pool[NAME_BYTES];
	char new_name[NAME_BYTES]; /* that its devices give it, or empty */
	struct named_turn turn;
	bool called, drives_changed;
};

static struct list minders = { &minders, &minders };
static struct drive_monitor *monitor;
static bool drives_changed;
static bool settled;

static bool any_pool_is(enum known_phase phase)
{
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		if (known->phase == phase)
			return true;
	return false;
}

static void begin_waiting(struct known_pool *known)
{
	known->phase = KNOWN_WAITING;
	known->deadline_ns = platform_now_ns() + daemon_config()->device_wait_ns;
	error_set(&known->cause, -EAGAIN, "its devices are being looked for");
}

/* It may have been renamed on another host, or here just before a crash. */
static int open_by_own_name(struct known_pool *known, const struct roster *roster,
			    struct error *error)
{
	const char *const name = known->read_only ? known->name : roster->newest->name;
	const struct known_pool *const namesake = registry_lookup(name);

	if (namesake && namesake != known)
		return error_set(
			error, -EEXIST,
			"its devices now name it %s, which is another pool here; start it with 'shale pool start %s --name NAME'",
			name, known->name);
	return lifecycle_open_as(known, name, roster, false, NULL, error);
}

static void try_to_start(struct minder *minder, struct known_pool *known,
			 const struct discovery *discovery)
{
	struct roster roster;
	struct error error;
	int result = discovery_roster(discovery, &known->uuid, &roster, &error);
	const bool incomplete = result == -ENODEV || (!result && roster.missing);

	for (uint32_t i = 0; i < known->member_count; i++)
		known->members[i].unseen =
			!discovery->shortage.code &&
			!discovery_find_device(discovery, &known->members[i].uuid);
	if (incomplete && platform_now_ns() < known->deadline_ns) {
		error_set(&known->cause, -EAGAIN, "%u of its devices have not appeared yet",
			  result ? known->member_count : roster.missing);
		return;
	}
	if (device_is_shortage(result) && platform_now_ns() < known->deadline_ns) {
		known->cause = error;
		return;
	}
	error_set(&known->cause, -EAGAIN, "it is starting");
	/* It comes back with the turn of that name too. */
	if (!result && !named_turn_has(&minder->turn, roster.newest->name)) {
		memcpy(minder->new_name, roster.newest->name, NAME_BYTES);
		minder->called = true;
		return;
	}
	lifecycle_note_unreadable(known, discovery, NULL);
	if (!result)
		result = open_by_own_name(known, &roster, &error);
	if (!result) {
		lifecycle_serve(known, NULL);
		return;
	}
	known->phase = KNOWN_FAILED;
	known->cause = error;
	events_raise(known, "pool-start-failed", error.text);
}

static void start_if_ready(struct minder *minder, struct known_pool *known)
{
	struct discovery discovery;

	discovery_init(&discovery);
	discovery_add_everything(&discovery);
	discovery_finish(&discovery);

	const uint32_t sightings = discovery_count(&discovery, &known->uuid);

	/* Drives come back one by one, so the wait begins anew. */
	if (known->phase == KNOWN_FAILED && sightings != known->sightings)
		begin_waiting(known);
	known->sightings = sightings;
	if (known->phase == KNOWN_WAITING && daemon_check_running(NULL) == 0)
		try_to_start(minder, known, &discovery);
	discovery_free(&discovery);
}

static void look_after(struct minder *minder)
{
	struct known_pool *const known = registry_lookup(minder->pool);
	const bool changed = minder->drives_changed;

	minder->called = minder->drives_changed = false;
	if (!known)
		return;
	if (known->pool)
		presence_check(known, changed);
	else if (known->phase == KNOWN_WAITING || (changed && known->phase == KNOWN_FAILED))
		start_if_ready(minder, known);
}

static void mind(void *argument)
{
	struct minder *const minder = argument;

	while (minder->called &&
	       daemon_take_turn(&minder->turn, minder->pool,
				*minder->new_name ? minder->new_name : NULL, NULL) == 0) {
		look_after(minder);
		daemon_release_turn(&minder->turn);
	}
	list_remove(&minder->link);
	free(minder);
	daemon_announce();
}

/* Finds the pool's, or starts one. NULL if there is no memory. */
static struct minder *get_minder(const struct known_pool *known)
{
	list_for_each(link, &minders)
		if (strcmp(CONTAINER_OF(link, struct minder, link)->pool, known->name) == 0)
			return CONTAINER_OF(link, struct minder, link);

	struct minder *const minder = calloc(1, sizeof(*minder));

	if (!minder || daemon_spawn(mind, minder)) {
		free(minder);
		return NULL;
	}
	memcpy(minder->pool, known->name, NAME_BYTES);
	list_append(&minders, &minder->link);
	return minder;
}

/* Returns false if some pool has been left out. */
static bool call_minders(void)
{
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known)) {
		struct minder *const minder = get_minder(known);

		if (!minder)
			return false;
		minder->called = true;
		minder->drives_changed |= drives_changed;
	}
	drives_changed = false;
	recheck_clear();
	return true;
}

/* Nor does any event mark the end of a rebuild. */
static bool needs_polling(void)
{
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		if (known->phase == KNOWN_WAITING ||
		    (known->pool && known->told_state == POOL_REBUILDING))
			return true;
	return false;
}

static void tell_if_settled(void)
{
	if (settled || !list_empty(&minders) || any_pool_is(KNOWN_WAITING))
		return;
	settled = true;
	sd_notify(0, "READY=1");
	log_info("ready");
	daemon_announce();
}

static void await_change(void)
{
	const uint64_t poll_ns = platform_now_ns() + POLL_NS;

	while (!drives_changed && !recheck_is_requested() && daemon_check_running(NULL) == 0) {
		const uint64_t now_ns = platform_now_ns();

		tell_if_settled();
		if (!needs_polling())
			daemon_wait(UINT64_MAX);
		else if (now_ns < poll_ns)
			daemon_wait(poll_ns - now_ns);
		else
			break;
	}
}

static void run(void *unused)
{
	(void)unused;
	while (daemon_check_running(NULL) == 0) {
		if (call_minders())
			await_change();
		else
			wait_for_memory();
	}
}

static void notice_drive(void *context, enum drive_event event, const char *path)
{
	(void)context;
	(void)event;
	(void)path;
	drives_changed = true;
	daemon_announce();
}

int autostart_start(struct error *error)
{
	device_report_defects_to(recheck_request);
	if (scan_start_monitor(notice_drive, NULL, &monitor, error)) {
		log_warning("%s; drives that come and go will not be noticed", error->text);
		monitor = NULL;
	}
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		begin_waiting(known);
	return daemon_spawn(run, NULL) ? error_set(error, -ENOMEM, "out of memory") : 0;
}

void autostart_stop(void)
{
	scan_stop_monitor(monitor);
	monitor = NULL;
}

bool autostart_is_settled(void)
{
	return settled;
}
