/*
 * What `mutate` puts around the engine's guards. All mutants are in one program, and the variable
 * SHALE_MUTANT says which of them, if any, is in force.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Whether the mutant is in force. With none, the first call of each run prints "reached N". */
bool mutant(uint32_t number);

/* A pin or a turn that is not taken must not be given back either. Both say whether to go on. */
bool mutant_take(uint32_t number, const void *object);
bool mutant_give_back(const void *object);

#define MUTANT_SWAP(number, other, ...) (mutant(number) ? (other) : (__VA_ARGS__))
#define MUTANT_SKIP(number, ...) MUTANT_SWAP(number, (__typeof__(__VA_ARGS__))0, __VA_ARGS__)
/* These two are in force only where the condition holds, or does not. */
#define MUTANT_NEVER(number, ...) ((__VA_ARGS__) && !mutant(number))
#define MUTANT_ALWAYS(number, ...) ((__VA_ARGS__) || mutant(number))
/* A number that is not 0, such as an error, passes for 0. */
#define MUTANT_IGNORE(number, ...)                                                                 \
	({                                                                                         \
		const __auto_type mutant_value = (__VA_ARGS__);                                    \
		mutant_value &&mutant(number) ? 0 : mutant_value;                                  \
	})
#define MUTANT_TAKE(number, object, ...)                                                           \
	(mutant_take(number, object) ? (void)(__VA_ARGS__) : (void)0)
#define MUTANT_GIVE_BACK(object, ...) (mutant_give_back(object) ? (void)(__VA_ARGS__) : (void)0)
