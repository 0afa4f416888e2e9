/* Commands that run the engine's jobs. A job has a task of its own, and outlives its caller. */
#include <stdlib.h>
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/core/daemon.h"
#include "daemon/pools/events.h"
#include "daemon/reports/logbook_reports.h"
#include "runtime/platform.h"

#define MAX_JOBS 64

struct job {
	char pool[NAME_BYTES];
	enum pool_job kind;
	bool finished;
	bool watched; /* whoever is last, the task or the caller, frees the job */
	int result;
	struct error error;
	json_object *report;
};

static uint32_t job_count;

static void free_job(struct job *job)
{
	json_object_put(job->report);
	free(job);
}

static void describe_scrub(json_object *report, const struct pool *pool)
{
	struct pool_scrub scrub;

	pool_get_scrub(pool, &scrub);
	logbook_reports_add_lost(report, pool, "");
	document_add_number(report, "repaired", scrub.repaired);
	document_add_number(report, "unrecoverable", scrub.unrecoverable);
}

/* A scrub has the engine's own task, which also tells of its failure. */
static void run(void *argument)
{
	struct job *const job = argument;
	const bool scrubs = job->kind == POOL_JOB_SCRUB;
	struct known_pool *known;

	job->result = registry_find_running(job->pool, &known, &job->error);
	if (!job->result)
		job->result = scrubs ? pool_await_scrub(known->pool, &job->error)
				     : pool_run_job(known->pool, job->kind, &job->error);
	known = registry_lookup(job->pool);
	if (job->result && job->result != -ESHUTDOWN && known && !scrubs)
		events_raise(known, "job-failed", job->error.text);
	if (!job->result && scrubs &&
	    !(job->result = registry_find_running(job->pool, &known, &job->error)))
		describe_scrub(job->report, known->pool);
	job->finished = true;
	job_count--;
	daemon_announce();
	if (!job->watched)
		free_job(job);
}

static void send_progress(struct call *call, const struct job *job)
{
	struct pool_progress progress;
	struct known_pool *known;

	if (registry_find_running(job->pool, &known, NULL))
		return;
	pool_get_progress(known->pool, job->kind, &progress);
	if (!progress.running)
		return;

	json_object *const report = json_object_new_object();

	document_add_number(report, "done", progress.done_bytes);
	document_add_number(report, "total", progress.total_bytes);
	call_send(call, "progress", report);
}

/* A caller that does not wait still stays for a moment, to hear of a refusal. */
static int watch(struct call *call, struct job *job)
{
	const uint64_t until_ns =
		call->request.wait ? UINT64_MAX : platform_now_ns() + CALL_TICK_NS;
	int result = 0;

	while (!job->finished && !result && platform_now_ns() < until_ns) {
		daemon_wait(CALL_TICK_NS);
		send_progress(call, job);
		result = call_check_alive(call);
	}
	job->watched = false;
	call->result = job->finished ? json_object_get(job->report) : json_object_new_object();
	document_add_flag(call->result, "finished", job->finished);
	if (job->finished) {
		result = job->result;
		call->error = job->error;
		free_job(job);
	}
	return result;
}

static int start_job(struct call *call, enum pool_job kind)
{
	struct known_pool *known;
	const int result = registry_find_writable(call->request.pool, &known, &call->error);

	if (result)
		return result;
	if (job_count == MAX_JOBS)
		return error_set(&call->error, -EBUSY,
				 "%d jobs are running or queued already; try again later",
				 MAX_JOBS);

	struct job *const job = calloc(1, sizeof(*job));

	if (!job || daemon_spawn(run, job)) {
		free(job);
		return error_set(&call->error, -ENOMEM, "shaled is out of memory");
	}
	job_count++;
	memcpy(job->pool, known->name, sizeof(job->pool));
	job->kind = kind;
	job->watched = true;
	job->report = json_object_new_object();
	return watch(call, job);
}

int command_pool_drain(struct call *call)
{
	return start_job(call, POOL_JOB_DRAIN);
}

int command_pool_clean(struct call *call)
{
	return start_job(call, POOL_JOB_CLEAN);
}

int command_pool_rebuild(struct call *call)
{
	return start_job(call, POOL_JOB_REBUILD);
}

int command_pool_scrub(struct call *call)
{
	const struct protocol_request *const request = &call->request;
	struct known_pool *known;

	if (request->wait + request->pause + request->stop > 1)
		return error_set(&call->error, -EINVAL,
				 "give only one of --wait, --pause and --stop");
	if (registry_find_writable(request->pool, &known, &call->error))
		return call->error.code;
	if (request->pause || request->stop)
		return (request->pause ? pool_pause_scrub : pool_stop_scrub)(known->pool,
									     &call->error);
	return pool_start_scrub(known->pool, &call->error) ?: start_job(call, POOL_JOB_SCRUB);
}

int command_pool_settle(struct call *call)
{
	return start_job(call, POOL_JOB_SETTLE);
}

int command_pool_convert(struct call *call)
{
	return start_job(call, POOL_JOB_CONVERT);
}
