#include "runtime/thread.h"

#include <signal.h>

#include "util/base.h"

#define STACK_BYTES MIB

/* Signals are for the owner thread, apart from those that a fault raises. */
int thread_start(pthread_t *thread, const char *name, void *(*function)(void *argument),
		 void *argument)
{
	pthread_attr_t attributes;
	sigset_t blocked;
	int result;

	sigfillset(&blocked);
	sigdelset(&blocked, SIGBUS);
	sigdelset(&blocked, SIGSEGV);
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);
	result = pthread_attr_setsigmask_np(&attributes, &blocked);
	if (!result)
		result = pthread_create(thread, &attributes, function, argument);
	pthread_attr_destroy(&attributes);
	if (!result)
		pthread_setname_np(*thread, name);
	return -result;
}
