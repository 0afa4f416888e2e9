/* Nothing else belongs in this file, so that a test can take its place. */
#include "format/feature.h"

const struct feature *known_features(void)
{
	static const struct feature features[] = { OWN_FEATURES, { 0 } };

	return features;
}
