/* A hint that is given behind a program's back, and so must never fail it, or hold it up for long.
 */
#pragma once

#include <stdint.h>

/* Hints the blocks that a file has now. `write_life` is an RWH_WRITE_LIFE_ value. Changes errno. */
void preload_hint_file(int fd, uint64_t write_life);
