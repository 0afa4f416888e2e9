#include "export/attach.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "export/buffer.h"
#include "export/holders.h"
#include "export/host.h"
#include "export/ledger.h"
#include "export/nbd/server.h"
#include "runtime/loop.h"
#include "runtime/wait.h"
#include "util/log.h"

/* udev opens a device briefly after every change, and a client's close takes time to arrive. */
#define LINGER_NS SECOND_NS
#define LINGER_CHECKS 10

struct use_check {
	struct device_path device;
	struct error *error;
};

static struct list attachments = { &attachments, &attachments };
static const struct export_settings *attach_settings;

static struct attachment *find(const char *name)
{
	list_for_each(link, &attachments) {
		struct attachment *const attachment = CONTAINER_OF(link, struct attachment, link);

		if (strcmp(attachment->name, name) == 0)
			return attachment;
	}
	return NULL;
}

static void describe(const struct attachment *attachment, struct export_attachment *description)
{
	const struct device_path device = route_device(attachment);

	*description = (struct export_attachment){
		.route = attachment->route,
		.volume = attachment->published ? attachment->published->volume : NULL,
		.waiting = !attachment->state,
		.outlives_restart = route_get(attachment->route)->resume != NULL,
		.no_scan = attachment->no_scan,
		.links_partitions = attachment->links_partitions,
	};
	memcpy(description->name, attachment->name, sizeof(description->name));
	memcpy(description->device, device.text, sizeof(description->device));
	route_user_path(attachment, description->path);
}

bool export_find_attachment(const char *name, struct export_attachment *attachment)
{
	const struct attachment *const found = find(name);

	if (found)
		describe(found, attachment);
	return found != NULL;
}

bool export_attachment_at(uint32_t index, struct export_attachment *attachment)
{
	list_for_each(link, &attachments) {
		if (index-- == 0) {
			describe(CONTAINER_OF(link, struct attachment, link), attachment);
			return true;
		}
	}
	return false;
}

static void forget(struct attachment *attachment)
{
	if (attachment->published)
		attachment->published->attached = false;
	list_remove(&attachment->link);
	free(attachment);
}

static bool exists(struct attachment *attachment)
{
	const struct route *const route = route_get(attachment->route);

	return !route->exists || route->exists(attachment);
}

void export_prepare_process(void)
{
	prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0);
}

/* Killing the daemon to free memory would stop the very writes that free it. */
static int secure_memory(void *argument)
{
	static const char never[] = "-1000";
	const int fd = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);

	(void)argument;
	if (fd < 0 || write(fd, never, strlen(never)) < 0)
		log_debug("cannot ask the OOM killer to spare the daemon: %s", strerror(errno));
	if (fd >= 0)
		close(fd);
	return 0;
}

/* From now on the kernel may have to write through this process to free memory. */
static void prepare_for_writeback(const struct attachment *attachment)
{
	if (!route_get(attachment->route)->device_prefix)
		return;
	loop_offload(secure_memory, NULL);
	strand_enter(attachment->published->strand);
	buffer_pin();
	strand_leave();
	if (prctl(PR_GET_IO_FLUSHER, 0, 0, 0, 0) != 1)
		log_warning(
			"writes to %s may deadlock when memory runs short; give shaled CAP_SYS_RESOURCE",
			attachment->name);
}

static int check_device(void *argument)
{
	struct use_check *const check = argument;

	return holders_check_unused(check->device.text, check->error);
}

static int check_unused(struct attachment *attachment, struct error *error)
{
	const struct route *const route = route_get(attachment->route);
	struct use_check check = { route_device(attachment), error };

	/* Finding out means opening it, which would hang behind a paused open or close. */
	if (!attachment->state && route->resume && route->device_prefix)
		return error_set(
			error, -EBUSY,
			"%s is paused until its pool starts and it is unlocked, and may be in use; see to that, or add --force",
			check.device.text);
	for (int checks = 1;; checks++) {
		const int result = route->check_unused ? route->check_unused(attachment, error)
						       : loop_offload(check_device, &check);

		if (!result || checks == LINGER_CHECKS)
			return result;
		wait_ns(LINGER_NS / LINGER_CHECKS);
	}
}

/* To stop serving is to wait for the requests in flight, which no limit should prolong. */
static void hurry(const struct attachment *attachment, bool on)
{
	if (!attachment->published)
		return;
	strand_enter(attachment->published->strand);
	volume_hurry(attachment->published->volume, on);
	strand_leave();
}

static int end(struct attachment *attachment, bool force, struct error *error)
{
	struct error cause;
	int result = force || !exists(attachment) ? 0 : check_unused(attachment, &cause);

	if (!result) {
		hurry(attachment, true);
		result = route_get(attachment->route)->detach(attachment, &cause);
		hurry(attachment, false);
	}
	if (result)
		return error_set(error, result, "cannot detach %s: %s", attachment->name,
				 cause.text);
	ledger_erase(attachment);
	log_info("detached %s", attachment->name);
	forget(attachment);
	return 0;
}

int attach_end(const char *name, bool force, struct error *error)
{
	struct attachment *const attachment = find(name);

	if (!attachment)
		return error_set(error, -ENOENT,
				 "%s is not attached; 'shale volume list' shows what is", name);
	return end(attachment, force, error);
}

int attach_announce_size(const char *name, struct error *error)
{
	struct attachment *const attachment = find(name);
	const struct route *const route = attachment ? route_get(attachment->route) : NULL;

	if (!route ||
	    (attachment->state && route->announce_size && !route->announce_size(attachment)))
		return 0;
	return error_set(error, -ENOTSUP,
			 "%s keeps its old size on %s until it is detached and attached again",
			 name, route->name);
}

void attach_load(const struct export_settings *settings)
{
	attach_settings = settings;
	ledger_read_all(settings, &attachments);
	list_for_each_safe(link, &attachments) {
		struct attachment *const attachment = CONTAINER_OF(link, struct attachment, link);

		if (!exists(attachment))
			end(attachment, true, NULL);
	}
}

void attach_pause_all(void)
{
	while (!list_empty(&attachments)) {
		struct attachment *const attachment =
			CONTAINER_OF(list_pop(&attachments), struct attachment, link);

		hurry(attachment, true);
		if (attachment->state)
			route_get(attachment->route)->pause(attachment);
		hurry(attachment, false);
		forget(attachment);
	}
}

/* Even if this fails the attachment is the volume's writer: it may hold writes to send again. */
static int resume(struct attachment *attachment, struct published *published, struct error *error)
{
	int result;

	attachment->published = published;
	published->attached = true;
	result = published_check_unlocked(published, error)
			 ?: route_get(attachment->route)->resume(attachment, error);
	if (result)
		return result;
	prepare_for_writeback(attachment);
	log_info("took back %s, attached by %s", attachment->name,
		 export_route_name(attachment->route));
	return ledger_link(attachment, error);
}

void attach_resume(struct published *published)
{
	struct attachment *const attachment = find(published->name);
	struct error error;

	if (!attachment)
		return;
	if (!uuid_equal(&attachment->uuid, &published->uuid))
		log_warning("another volume named %s is still attached; detach it",
			    published->name);
	else if (!route_get(attachment->route)->resume)
		log_warning(
			"%s was attached by a loop device, which does not outlive the daemon; unmount it and attach it again",
			published->name);
	else if (resume(attachment, published, &error))
		log_error("cannot take back %s: %s", published->name, error.text);
}

static int try_routes(struct attachment *attachment, enum export_route route, struct error *error)
{
	const bool choose = route == EXPORT_ROUTE_AUTO;
	const enum export_route last = choose ? EXPORT_ROUTE_LOOP : route;
	int result;

	for (attachment->route = choose ? EXPORT_ROUTE_UBLK : route;; attachment->route++) {
		result = route_get(attachment->route)->attach(attachment, error);
		if (result != -ENOTSUP || attachment->route == last)
			return result;
		log_debug("%s", error->text);
	}
}

/*
 * No route has the kernel read the partition table on the daemon's own behalf: if it were killed
 * meanwhile, it would wait for itself for ever. Another process can wait for the next daemon.
 */
static int find_partitions(void *argument)
{
	const struct device_path device = route_device(argument);
	const char *const arguments[] = { "partx", "--update", device.text, NULL };
	const pid_t child = *device.text ? host_spawn(arguments, -1, "/dev/null") : 0;

	if (child > 0)
		waitpid(child, NULL, 0);
	return 0;
}

static int start(struct attachment *attachment, enum export_route route, struct error *error)
{
	int result = try_routes(attachment, route, error);

	if (result)
		return result;
	result = ledger_write(attachment, error);
	if (!result)
		result = ledger_link(attachment, error);
	if (result) {
		route_get(attachment->route)->detach(attachment, NULL);
		ledger_erase(attachment);
		return result;
	}
	prepare_for_writeback(attachment);
	loop_offload(find_partitions, attachment);
	ledger_link_partitions(attachment);
	log_info("attached %s by %s", attachment->name, export_route_name(attachment->route));
	return 0;
}

static int attach_anew(struct published *published, struct export_choice choice,
		       struct error *error)
{
	struct attachment *attachment;
	struct error cause;
	int result;

	if (published->writers)
		nbd_server_await_close(published, false, LINGER_NS);
	if (published->writers)
		return error_set(
			error, -EBUSY,
			"%s has an NBD client, and a volume has one writer at a time; disconnect it first",
			published->name);
	attachment = calloc(1, sizeof(*attachment));
	if (!attachment)
		return error_set(error, -ENOMEM, "out of memory; free some and try again");
	published->attached = true;
	memcpy(attachment->name, published->name, sizeof(attachment->name));
	attachment->uuid = published->uuid;
	attachment->settings = attach_settings;
	attachment->published = published;
	attachment->no_scan = choice.no_scan;
	result = start(attachment, choice.route, &cause);
	if (result) {
		forget(attachment);
		return error_set(error, result, "cannot attach %s: %s", published->name,
				 cause.text);
	}
	list_append(&attachments, &attachment->link);
	return 0;
}

static bool is_dead(struct attachment *attachment)
{
	return (!attachment->state && !route_get(attachment->route)->resume) || !exists(attachment);
}

static int renew(struct attachment *attachment, bool no_scan, struct error *error)
{
	ledger_link_partitions(attachment);
	if (attachment->no_scan || !no_scan)
		return 0;
	attachment->no_scan = true;
	return ledger_write(attachment, error);
}

int attach_volume(struct published *published, struct export_choice choice, struct error *error)
{
	struct attachment *const old = find(published->name);

	if (!old || is_dead(old)) {
		const int result = old ? end(old, false, error) : 0;

		return result ? result : attach_anew(published, choice, error);
	}
	if (!old->published)
		return error_set(
			error, -EBUSY,
			"another volume named %s is still attached; run 'shale volume detach %s' first",
			old->name, old->name);
	if (choice.route != EXPORT_ROUTE_AUTO && choice.route != old->route)
		return error_set(
			error, -EBUSY,
			"%s is attached by %s, and a volume has one writer at a time; run 'shale volume detach %s' first",
			old->name, export_route_name(old->route), old->name);

	const int result = old->state ? 0 : resume(old, published, error);

	return result ? result : renew(old, choice.no_scan, error);
}

int attach_check_absent(const struct published *published, struct error *error)
{
	struct attachment *const attachment = find(published->name);

	if (!attachment || !uuid_equal(&attachment->uuid, &published->uuid))
		return 0;
	if (is_dead(attachment))
		return end(attachment, false, error);
	return error_set(error, -EBUSY, "%s is attached by %s; run 'shale volume detach %s' first",
			 attachment->name, export_route_name(attachment->route), attachment->name);
}
