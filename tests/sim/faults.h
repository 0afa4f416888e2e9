/*
 * Decides what goes wrong and when, and keeps the score that says which promises still hold.
 *
 * A drive is harmed once it has lost or hidden anything that it had accepted. A volume is exposed,
 * and may give errors, only when more drives are harmed than its parity covers. Failed writes,
 * resets and allocations, and slow I/O, harm nothing.
 */
#pragma once

#include "rig.h"

#include "script.h"

void faults_begin(void);
/* The pool's event handler. */
void faults_note_event(void *context, const struct pool_event *event);
/* At most so many drives will be harmed by the faults that follow; none at first. */
void faults_allow_harm(struct step *step);
uint32_t faults_harm_limit(void);
/* Counted since faults_begin(). */
uint64_t faults_injected(void);

void faults_crash(struct step *step);
/* The next power cut leaves a conventional zone its old header and footer. */
void faults_tear_ends(void);
void faults_tear_label(struct step *step);
/* Once more device operations have completed; or more that are not reads and reports. */
void faults_crash_after(struct step *step);
/* Fails the device operation that follows so many more, whatever harm that does. */
void faults_fail_after(struct step *step);
/* Cancels every fault that has not yet struck. */
void faults_calm(void);

/* Each arms or causes one fault. */
void faults_slow_operation(struct step *step);
void faults_fail_change(struct step *step);
void faults_fail_allocations(struct step *step);
void faults_fail_flush(struct step *step);
void faults_fail_read(struct step *step);
void faults_lose_write(struct step *step);
void faults_damage_blocks(struct step *step);
void faults_retire_zone(struct step *step);
void faults_unplug_drive(struct step *step);
/* Brings a drive back, between runs of the pool. */
void faults_plug_drive(struct step *step);

/* For aims. The middle two prefer a drive that has writes to lose. */
void faults_cut_power_soon(uint32_t operations);
void faults_fail_next(enum device_operation operation);
void faults_unplug_busiest(void);
void faults_hold_reads(bool hold);

/* Notes harm that the caller did. It is `silent` if no error tells the engine of it. */
void faults_harm(uint32_t drive, bool silent);

/* Notes the harm that the caller is about to do, if the limit allows it. */
bool faults_try_harm(uint32_t drive);

/* The pool has made good all harm. A zone that is worn out stays so. */
void faults_forget_harm(void);

uint32_t faults_harmed_drives(void);
bool faults_ever_harmed(void);
bool faults_expose(struct parity parity);

/* A cache that keeps few copies exposes volumes sooner than their parity says. */
void faults_limit_redundancy(uint32_t redundancy);
void faults_lift_limit(void);

/* Whether some zone has been retired, so that the pool is smaller than it was made. */
bool faults_took_space(void);

/* What the start that has just ended owed a volume. */
enum keeping faults_keeping(struct parity parity);
