/* A volume's limits and weight, as its extension record holds them. */
#pragma once

#include "format/extension.h"

#define QOS_USUAL_WEIGHT 100
#define QOS_MOST_WEIGHT 1000

/* A limit of 0 is none. */
struct qos {
	uint32_t iops;
	uint64_t rate_bytes; /* a second */
	uint32_t weight;
};

#define QOS_DEFAULT ((struct qos){ .weight = QOS_USUAL_WEIGHT })

/* A record that is absent or makes no sense gives the default, which is stored as none. */
struct qos qos_load(const struct extensions *list);
int qos_store(struct extensions *list, struct qos qos);
