#include "daemon/pools/pool_thread.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/pools/events.h"
#include "daemon/pools/recheck.h"
#include "runtime/loop.h"
#include "util/text.h"

#define THREAD_NAME_BYTES 16

/* A copy of one of the engine's events, on its way to the main strand. */
struct news {
	struct loop_message message;
	struct known_pool *known;
	bool has_device;
	struct uuid device;
	char kind[NAME_BYTES];
	char text[];
};

struct announcement {
	struct call *call;
	const char *text;
};

struct opening {
	struct pool_start start;
	struct pool *pool;
	struct error *error;
	int result;
};

static void receive_news(struct loop_message *message)
{
	struct news *const news = CONTAINER_OF(message, struct news, message);

	news->known->members_changed |= text_has_word("device-added device-removed", news->kind);
	recheck_request();
	events_record(news->known, news->kind, news->has_device ? &news->device : NULL, news->text);
	free(news);
}

/* The event is in the log and in the pool's history already, even if there is no memory for it. */
static void post_event(void *known, const struct pool_event *event)
{
	const size_t text_bytes = strlen(event->text) + 1;
	struct news *const news = malloc(sizeof(*news) + text_bytes);

	if (!news)
		return;
	*news = (struct news){ .message.receive = receive_news,
			       .known = known,
			       .has_device = event->device != NULL };
	if (event->device)
		news->device = *event->device;
	text_copy(news->kind, sizeof(news->kind), event->kind);
	memcpy(news->text, event->text, text_bytes);
	loop_post(&strand_main, &news->message);
}

static void announce_on_main(void *argument)
{
	const struct announcement *const announcement = argument;

	call_announce(announcement->call, announcement->text);
}

static void announce(void *call, const char *text)
{
	loop_call_main(announce_on_main, &(struct announcement){ call, text });
}

static void open_pool(void *argument)
{
	struct opening *const opening = argument;
	const struct pool_start *const start = &opening->start;

	if (start->design)
		opening->result = pool_create(start->design, start->devices, start->count,
					      &start->settings, &opening->pool, opening->error);
	else
		opening->result = pool_open(start->devices, start->count, &start->settings,
					    &opening->pool, opening->error);
}

static int start_strand(struct known_pool *known, struct error *error)
{
	char name[THREAD_NAME_BYTES];
	struct strand *strand;
	int result;

	snprintf(name, sizeof(name), "shale:%.9s", known->name);
	result = loop_start_thread(name, &strand);
	if (result)
		return error_set(
			error, result,
			"cannot start a thread for pool %s: %s; raise the limits on processes, open files and locked memory",
			known->name, strerror(-result));
	result = export_add_strand(strand, error);
	if (result)
		loop_stop_thread(strand);
	else
		known->strand = strand;
	return result;
}

/* Recovery runs on the new thread, so pools recover side by side. */
int pool_thread_start(struct known_pool *known, const struct pool_start *start, struct error *error)
{
	struct opening opening = { .start = *start, .error = error };
	const int result = start_strand(known, error);

	if (result)
		return result;
	opening.start.settings.event = post_event;
	opening.start.settings.event_context = known;
	opening.start.settings.announce = announce;
	opening.start.settings.announce_context = start->call;
	strand_call(known->strand, open_pool, &opening);
	if (opening.result)
		pool_thread_stop(known);
	else
		known->pool = opening.pool;
	return opening.result;
}

void pool_thread_stop(struct known_pool *known)
{
	struct strand *const strand = known->strand;

	known->strand = NULL;
	export_remove_strand(strand);
	loop_stop_thread(strand);
}
