/* What the daemon parses: control requests and its configuration. */
#include <string.h>

#include "daemon/config/config.h"
#include "daemon/protocol/protocol.h"
#include "targets.h"

static void assert_explained(const struct error *error, int result)
{
	ASSERT(result < 0 && error->code == result);
	ASSERT(error->text[0] && strlen(error->text) < sizeof(error->text));
}

static void assert_devices(const struct protocol_devices *devices)
{
	ASSERT(devices->count <= MAX_MEMBERS);
	for (uint32_t i = 0; i < devices->count; i++)
		ASSERT(strlen(devices->names[i]) > 0);
}

void fuzz_control(const uint8_t *bytes, size_t count)
{
	struct protocol_request request;
	struct error error = { 0 };
	const int result = protocol_parse((const char *)bytes, count, &request, &error);

	if (result) {
		assert_explained(&error, result);
		return;
	}
	ASSERT(request.command < PROTOCOL_COMMANDS);
	ASSERT(!request.pool || strlen(request.pool) > 0);
	ASSERT(!request.volume || strlen(request.volume) > 0);
	assert_devices(&request.devices);
	assert_devices(&request.cache);
	protocol_request_free(&request);
}

void fuzz_config(const uint8_t *bytes, size_t count)
{
	struct config config;
	struct error error = { 0 };
	const int result = config_parse((const char *)bytes, count, &config, &error);

	if (result) {
		assert_explained(&error, result);
		return;
	}
	ASSERT(config.volume_count <= CONFIG_MAX_VOLUMES && config_threads(&config) > 0);
	ASSERT(strlen(config.hook) < sizeof(config.hook));
	for (uint32_t i = 0; i < config.volume_count; i++) {
		ASSERT(config.volumes[i].choice.route < EXPORT_ROUTES);
		ASSERT(config_find_volume(&config, config.volumes[i].name) == &config.volumes[i]);
	}
	config_free(&config);
}
