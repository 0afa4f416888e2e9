/* What an operator does to a running pool. Each waits; a refusal is no failure, but a loss is. */
#pragma once

#include "client.h"

#include "script.h"

void operator_run_job(struct step *step);
void operator_add_drive(struct step *step);
void operator_remove_drive(struct step *step);
void operator_replace_drive(struct step *step);
void operator_fail_drive(struct step *step);
void operator_return_drive(void);
void operator_online_drive(struct step *step);
void operator_grow_drive(struct step *step);
void operator_create_group(struct step *step);
void operator_remove_group(struct step *step);
void operator_convert(struct subject *subject, struct step *step);
/* To another group, with no word on parity. */
void operator_move(struct subject *subject, struct step *step);

/*
 * With no user at work: replaces what is lost, and scrubs. If the pool then calls itself healthy,
 * all harm is forgotten, so that it must outlive the loss of any other drives.
 */
void operator_heal(void);

/* Gives a volume another mode, cleaning policy or cold group. */
void operator_change_handling(struct subject *subject, struct step *step);
