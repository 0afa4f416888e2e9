#include "csi/volumes/claims.h"

#include <pthread.h>
#include <string.h>
#include <time.h>

#include "util/list.h"

/* Less than the sidecars' timeouts. It also ends any wait in a circle. */
#define PATIENCE_SECONDS 5

struct claim {
	struct list link;
	const struct rpc *holder;
	const char *key;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t released = PTHREAD_COND_INITIALIZER;
static struct list claims = { &claims, &claims };

static bool is_contested(const struct claim *wanted)
{
	list_for_each(link, &claims) {
		const struct claim *const claim = CONTAINER_OF(link, struct claim, link);

		if (claim->holder != wanted->holder && strcmp(claim->key, wanted->key) == 0)
			return true;
	}
	return false;
}

static void release(void *argument)
{
	struct claim *const claim = argument;

	pthread_mutex_lock(&lock);
	list_remove(&claim->link);
	pthread_cond_broadcast(&released);
	pthread_mutex_unlock(&lock);
}

int claims_take(struct rpc *rpc, const char *key)
{
	struct claim *const claim = rpc_allocate(rpc, sizeof(*claim));
	struct timespec deadline;
	int late = 0;

	*claim = (struct claim){ .holder = rpc, .key = key };
	clock_gettime(CLOCK_MONOTONIC, &deadline);
	deadline.tv_sec += PATIENCE_SECONDS;
	pthread_mutex_lock(&lock);
	while (!late && is_contested(claim))
		late = pthread_cond_clockwait(&released, &lock, CLOCK_MONOTONIC, &deadline);
	if (!late)
		list_append(&claims, &claim->link);
	pthread_mutex_unlock(&lock);
	if (late)
		return rpc_fail(rpc, GRPC_ABORTED, "another call is at work on %s; try again", key);
	rpc_defer(rpc, release, claim);
	return 0;
}
