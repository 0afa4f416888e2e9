#include "format/qos.h"

#include "format/bytes.h"

enum {
	IOPS_AT = 0,
	RATE_AT = 4,
	WEIGHT_AT = 12,
	RECORD_BYTES = 14
};

struct qos qos_load(const struct extensions *list)
{
	const struct extension record = extensions_find(list, EXTENSION_QOS);
	const uint8_t *const value = record.value;

	if (!value || record.bytes != RECORD_BYTES)
		return QOS_DEFAULT;

	const struct qos qos = {
		.iops = (uint32_t)bytes_load(value + IOPS_AT, RATE_AT - IOPS_AT),
		.rate_bytes = bytes_load(value + RATE_AT, WEIGHT_AT - RATE_AT),
		.weight = (uint32_t)bytes_load(value + WEIGHT_AT, RECORD_BYTES - WEIGHT_AT),
	};

	return qos.weight && qos.weight <= QOS_MOST_WEIGHT ? qos : QOS_DEFAULT;
}

int qos_store(struct extensions *list, struct qos qos)
{
	uint8_t value[RECORD_BYTES];

	if (!qos.iops && !qos.rate_bytes && qos.weight == QOS_USUAL_WEIGHT)
		return extensions_set(list, (struct extension){ .tag = EXTENSION_QOS });
	bytes_store(value + IOPS_AT, RATE_AT - IOPS_AT, qos.iops);
	bytes_store(value + RATE_AT, WEIGHT_AT - RATE_AT, qos.rate_bytes);
	bytes_store(value + WEIGHT_AT, RECORD_BYTES - WEIGHT_AT, qos.weight);
	return extensions_set(list, (struct extension){ EXTENSION_QOS, sizeof(value), value });
}
