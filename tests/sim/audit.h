/* Checks of a pool as a whole, made while no user is at work. All wait. */
#pragma once

#include "client.h"

/* Reads what is in doubt or was lately changed; with `everything`, every modelled sector. */
void audit_contents(bool everything);

/* Holds each volume's account to its extents, and the pool's to the volumes'. */
void audit_accounts(void);
/* Unless it has lost drives, a pool must have refused whatever would not fit. */
void audit_fit(void);
/* That the data would leave room to clean if it were packed. Does not wait. */
void audit_space(void);

/* Runs pool_check() on the stopped pool. */
void audit_offline(void);

/* Starts the stopped pool, which must work unless more drives are harmed than parity covers. */
bool audit_start(void);
void audit_stop(void);
