#include "csi/volumes/driver.h"

#include <pthread.h>
#include <semaphore.h>
#include <shale.h>
#include <stdlib.h>
#include <string.h>

/* A quarter of what the daemon takes at once, so that an operator always gets through. */
#define MOST_COMMANDS 16

struct driver_settings driver_settings;

static pthread_once_t once = PTHREAD_ONCE_INIT;
static sem_t free_commands;

static enum grpc_code code_of(int number)
{
	switch (-number) {
	case EINVAL:
	case ERANGE:
	case E2BIG:
	case EMSGSIZE:
	case ENAMETOOLONG:
		return GRPC_INVALID_ARGUMENT;
	case ENOENT:
		return GRPC_NOT_FOUND;
	case EEXIST:
		return GRPC_ALREADY_EXISTS;
	case ENOSPC:
	case EMLINK:
		return GRPC_RESOURCE_EXHAUSTED;
	case EBUSY:
	case EROFS:
	case ENOKEY:
	case ENOTSUP:
	case EXDEV:
		return GRPC_FAILED_PRECONDITION;
	case EKEYREJECTED:
		return GRPC_UNAUTHENTICATED;
	case ECONNREFUSED:
	case ECONNRESET:
	case ESHUTDOWN:
	case ETIMEDOUT:
	case EUSERS:
	case ENXIO:
		return GRPC_UNAVAILABLE;
	default:
		return GRPC_INTERNAL;
	}
}

int driver_fail(struct rpc *rpc, const struct error *error)
{
	return rpc_fail(rpc, code_of(error->code), "%s", error->text);
}

static void drop_document(void *document)
{
	json_object_put(document);
}

static json_object *keep(struct rpc *rpc, json_object *document)
{
	rpc_defer(rpc, drop_document, document);
	return document;
}

json_object *driver_arguments(struct rpc *rpc, const char *key, const char *text)
{
	json_object *const arguments = keep(rpc, json_object_new_object());

	if (key)
		document_add_text(arguments, key, text);
	return arguments;
}

json_object *driver_flagged(json_object *arguments, const char *flag)
{
	document_add_flag(arguments, flag, true);
	return arguments;
}

static void allow_commands(void)
{
	sem_init(&free_commands, 0, MOST_COMMANDS);
}

static int exchange(const char *command, json_object *arguments, char **answer, struct error *error)
{
	struct shale *const shale = shale_open(NULL);

	if (!shale)
		return error_set(error, -ENOMEM, "out of memory");
	pthread_once(&once, allow_commands);
	while (sem_wait(&free_commands))
		continue;

	const int result = shale_call(
		shale, command, arguments ? json_object_to_json_string(arguments) : NULL, answer);

	sem_post(&free_commands);
	if (result)
		error_set(error, result, "%s", shale_error(shale));
	shale_close(shale);
	return result;
}

int driver_call(struct rpc *rpc, const char *command, json_object *arguments, json_object **result)
{
	struct error error;
	char *answer = NULL;

	if (exchange(command, arguments, &answer, &error))
		return driver_fail(rpc, &error);
	if (result)
		*result = keep(rpc, json_tokener_parse(answer));
	free(answer);
	if (result && !*result)
		return rpc_fail(rpc, GRPC_INTERNAL, "cannot take shaled's answer to %s", command);
	return 0;
}

int driver_tidy(struct rpc *rpc, const char *command, json_object *arguments)
{
	struct error error;

	if (exchange(command, arguments, NULL, &error) && code_of(error.code) == GRPC_UNAVAILABLE)
		return driver_fail(rpc, &error);
	return 0;
}

int driver_find_pool(struct rpc *rpc, const char *name, json_object **pool)
{
	const int result =
		driver_call(rpc, "pool.status", driver_arguments(rpc, "pool", name), pool);

	if (result || document_get(*pool, "size"))
		return result;
	return rpc_fail(rpc, GRPC_UNAVAILABLE, "pool %s is %s; see 'shale pool status %s'", name,
			document_text(*pool, "state"), name);
}
