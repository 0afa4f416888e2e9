/*
 * What protobuf-c does not check. It would cut a string short at a NUL, so that two names became
 * one, and it allocates for as many fields as a message has.
 */
#pragma once

#include <protobuf-c/protobuf-c.h>

#include "util/base.h"

#define SCREEN_MALFORMED "the request is not a message of the type that this call takes"

/* NULL if the encoded message may be unpacked, and otherwise why not. */
const char *screen_message(const ProtobufCMessageDescriptor *type, const uint8_t *bytes,
			   size_t count);
