/* Turning features on in the midst of another change. That needs the turn at administration. */
#pragma once

#include "pool/internal.h"

/* Whether it is safe to use. */
bool features_is_on(const struct pool *pool, const struct feature *feature);

/* As pool_enable_feature(). Waits. */
int features_enable(struct pool *pool, const struct feature *feature, struct error *error);

/*
 * The same for a change that must work in a degraded pool too, and that goes on without the feature
 * if it has to. Returns whether the feature is on. Waits.
 */
bool features_try(struct pool *pool, const struct feature *feature);

/*
 * Between two checkpoints, with no turn: leaves it to those that follow to turn the feature on, if
 * that can be done now.
 */
void features_request(struct pool *pool, const struct feature *feature);
