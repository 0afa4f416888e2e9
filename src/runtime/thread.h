/* Starting the threads that serve the owner. */
#pragma once

#include <pthread.h>

/* `name` is what top(1) shows, in 15 characters at most. Returns 0 or a negative errno. */
int thread_start(pthread_t *thread, const char *name, void *(*function)(void *argument),
		 void *argument);
