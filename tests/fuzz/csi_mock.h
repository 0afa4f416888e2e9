/* Stands in for libshale and for csi/host/, so that no input reaches a socket, a path or a tool. */
#pragma once

#include "util/base.h"

/* Each bit of `state` is a fact about the volumes. The step of that number fails; 0 is none. */
void csi_mock_reset(uint8_t state, uint8_t failing_step);
