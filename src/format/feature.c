#include "format/feature.h"

#include <string.h>

const struct feature *feature_named(const char *name)
{
	for (const struct feature *feature = known_features(); feature->name[0]; feature++)
		if (!strcmp(feature->name, name))
			return feature;
	return NULL;
}

static bool same_feature(const struct feature *a, const struct feature *b)
{
	return a->class == b->class && !strcmp(a->name, b->name);
}

int feature_list_find(const struct feature_list *list, const struct feature *feature)
{
	for (uint32_t i = 0; i < list->count; i++)
		if (same_feature(&list->entries[i], feature))
			return (int)i;
	return -ENOENT;
}

int feature_list_add(struct feature_list *list, const struct feature *feature)
{
	const int place = feature_list_find(list, feature);

	if (place >= 0)
		return place;
	if (list->count == MAX_FEATURES)
		return -E2BIG;
	list->entries[list->count] = *feature;
	return (int)list->count++;
}

uint32_t feature_list_shared(const struct feature_list *a, const struct feature_list *b)
{
	uint32_t count = 0;

	while (count < min_u32(a->count, b->count) &&
	       same_feature(&a->entries[count], &b->entries[count]))
		count++;
	return count;
}

void feature_list_code(struct codec *codec, struct feature_list *list)
{
	CODEC_FIELD(codec, list->count, 2);
	codec_require(codec, list->count <= MAX_FEATURES);
	for (uint32_t i = 0; i < list->count && !codec->failed; i++) {
		CODEC_FIELD(codec, list->entries[i].class, 1);
		codec_name(codec, list->entries[i].name, FEATURE_NAME_BYTES);
		codec_require(codec, list->entries[i].class <= FEATURE_INCOMPATIBLE);
	}
}
