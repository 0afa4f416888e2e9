/* The threads behind loop_offload(). Only the loop includes this. */
#pragma once

/* Starts one thread, so that a call can always run. Returns 0 or a negative errno. */
int offload_init(void);

/* Joins the threads, each after the call that it is running. */
void offload_exit(void);
