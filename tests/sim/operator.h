/* What an operator does to a running pool. Each waits; a refusal is no failure, but a loss is. */
#pragma once

#include "client.h"

void operator_run_job(void);
void operator_add_drive(void);
void operator_remove_drive(void);
void operator_replace_drive(void);
void operator_fail_drive(void);
void operator_return_drive(void);
void operator_create_group(void);
void operator_remove_group(void);
void operator_convert(struct subject *subject);

/*
 * With no user at work: replaces what is lost, and scrubs. If the pool then calls itself healthy,
 * all harm is forgotten, so that it must outlive the loss of any other drives.
 */
void operator_heal(void);

/* Gives a volume another mode, cleaning policy or cold group. */
void operator_change_handling(struct subject *subject);
