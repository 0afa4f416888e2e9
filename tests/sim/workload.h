/* The steps of users: requests, the making and removing of volumes, and pauses. All wait. */
#pragma once

#include "client.h"
#include "script.h"

bool workload_has_volume(void);
/* The index of one that is present, if any is. */
uint32_t workload_pick_subject(bool or_snapshot);

void workload_create(struct step *step);
void workload_remove(struct subject *subject, struct step *step);
void workload_fill(struct subject *subject, struct step *step);

void workload_read(struct subject *subject, struct step *step);
/* Often enough for the read cache to keep it, and for it to come up from a cold group. */
void workload_read_often(struct subject *subject, struct step *step);
void workload_read_through(struct subject *subject, struct step *step);
void workload_list(struct subject *subject, struct step *step);
void workload_write(struct subject *subject, struct step *step);
void workload_write_much(struct subject *subject, struct step *step);
/* From where the last such write ended. */
void workload_write_on(struct subject *subject, struct step *step);
/* Hints an object of one or two ranges, and writes it in order, perhaps beside other writers. */
void workload_write_object(struct subject *subject, struct step *step);
void workload_write_zeroes(struct subject *subject, struct step *step);
void workload_trim(struct subject *subject, struct step *step);
void workload_scatter(struct subject *subject, struct step *step);
void workload_flush(struct subject *subject, struct step *step);

void workload_pause(struct step *step);
void workload_idle(struct step *step);

/* A mode, a cleaning policy, and perhaps a cold group, whose name goes in the buffer. */
void workload_choose_handling(struct step *step, struct volume_design *design,
			      char cold_group[NAME_BYTES]);
/* Any that fits the narrowest group. */
struct parity workload_choose_parity(struct step *step);
