/* Nothing else belongs in this file, so that a test can take its place. */
#include "format/feature.h"

const struct feature *known_features(void)
{
	/* A new feature gets a row here, and its description in docs/format.md. */
	static const struct feature features[] = { { 0 } };

	return features;
}
