/* Commands that run one of the engine's jobs. A job has a task of its own, and outlives its caller.
 */
#include <stdlib.h>
#include <string.h>

#include "daemon/commands.h"
#include "daemon/daemon.h"
#include "daemon/events.h"

#define MAX_JOBS 64

struct job {
	char pool[NAME_BYTES];
	enum pool_job kind;
	bool finished;
	bool watched; /* whoever is last, the task or the caller, frees the job */
	int result;
	struct error error;
};

static uint32_t job_count;

static void run(void *argument)
{
	struct job *const job = argument;
	struct known_pool *known;

	job->result = registry_find_running(job->pool, &known, &job->error);
	if (!job->result)
		job->result = pool_run_job(known->pool, job->kind, &job->error);
	known = registry_lookup(job->pool);
	if (job->result && job->result != -ESHUTDOWN && known)
		events_raise(known, "job-failed", NULL, job->error.text);
	job->finished = true;
	job_count--;
	daemon_announce();
	if (!job->watched)
		free(job);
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

static int watch(struct call *call, struct job *job)
{
	int result = 0;

	while (!job->finished && !result) {
		daemon_wait(CALL_TICK_NS);
		send_progress(call, job);
		result = call_check_alive(call);
	}
	job->watched = false;
	if (job->finished) {
		result = job->result;
		call->error = job->error;
		free(job);
	}
	return result;
}

static int start_job(struct call *call, enum pool_job kind)
{
	struct known_pool *known;
	const int result = registry_find_running(call->request.pool, &known, &call->error);

	if (result)
		return result;
	if (known->read_only)
		return error_set(
			&call->error, -EROFS,
			"pool %s is running read-only; stop it, and start it without --read-only",
			known->name);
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
	job->watched = call->request.wait;
	return job->watched ? watch(call, job) : 0;
}

int command_pool_drain(struct call *call)
{
	return start_job(call, POOL_JOB_DRAIN);
}

int command_pool_clean(struct call *call)
{
	return start_job(call, POOL_JOB_CLEAN);
}
