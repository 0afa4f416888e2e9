/* Changing a running pool's extension records. pool/extensions.h reads them. */
#pragma once

#include "pool/extensions.h"

/*
 * Adds or replaces a record, or with no value removes it. The change is durable when this returns,
 * a volume's in its note too. A record that an older build must not drop or ignore needs its
 * feature turned on first.
 */
int pool_set_extension(struct pool *pool, struct extension_owner owner, struct extension record,
		       struct error *error);
