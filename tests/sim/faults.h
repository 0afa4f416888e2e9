/*
 * Decides what goes wrong and when, and keeps the score that says which promises still hold.
 *
 * A drive is harmed once it has lost or hidden anything that it had accepted. A volume is exposed,
 * and may give errors, only when more drives are harmed than its parity covers. Failed writes,
 * resets and allocations, and slow I/O, harm nothing.
 */
#pragma once

#include "rig.h"

/* At most `harm_limit` drives will be harmed by the faults that are drawn. */
void faults_begin(uint32_t harm_limit);
void faults_set_harm_limit(uint32_t harm_limit);

/* Counted since faults_begin(). */
uint64_t faults_injected(void);

/* Crashes once `count` more device operations have completed. */
void faults_crash_after(uint64_t count, enum crash crash);

/* The same, not counting reads and reports. */
void faults_crash_after_changes(uint64_t count, enum crash crash);

/* Fails the device operation that follows `count` more, whatever harm that does. */
void faults_fail_after(uint64_t count);

/* Cancels every fault that has not yet struck. */
void faults_calm(void);

/* Each arms or causes one fault. */
void faults_slow_operation(void);
void faults_fail_change(void);
void faults_fail_allocations(void);
void faults_fail_flush(void);
void faults_fail_read(void);
void faults_lose_write(void);
void faults_damage_blocks(void);
void faults_retire_zone(void);
void faults_unplug_drive(void);

/* Between runs of the pool: drives go missing, and missing ones return. */
void faults_shuffle_drives(uint32_t odds_of_loss);

/* Notes harm that the caller did. It is `silent` if no error tells the engine of it. */
void faults_harm(uint32_t drive, bool silent);

/* Notes the harm that the caller is about to do, if the limit allows it. */
bool faults_try_harm(uint32_t drive);

/* The pool has made good all harm. A zone that is worn out stays so. */
void faults_forget_harm(void);

uint32_t faults_harmed_drives(void);
bool faults_ever_harmed(void);
bool faults_expose(struct parity parity);

/* Whether some zone has been retired, so that the pool is smaller than it was made. */
bool faults_took_space(void);

/* What the start that has just ended owed a volume. */
enum keeping faults_keeping(struct parity parity);
