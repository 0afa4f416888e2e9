/* Two hosts that reach the same drives. */
#pragma once

#include "script.h"

/* As part of the design: whether the pool knows its host, and whether that has a heartbeat. */
void hosts_design(struct step *step);
bool hosts_are_known(void);

/* The next start is on the other host. */
void hosts_switch(void);

/* The other host tries for the running pool, and must be refused without a write. Waits. */
void hosts_try_rival(struct step *step);

/* The owner seems dead and is not. The other host takes the pool, and the run ends. Waits. */
void hosts_displace(struct step *step);

/* The pool is stopped, both hosts start it at about the same time, and the run ends. Waits. */
void hosts_race(struct step *step);
