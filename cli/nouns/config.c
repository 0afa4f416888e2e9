#include "daemon/config/config.h"

#include <inttypes.h>
#include <unistd.h>

#include "cli/command/remote.h"
#include "cli/command/terminal.h"
#include "cli/nouns/nouns.h"
#include "util/paths.h"
#include "util/text.h"
#include "util/units.h"

/* As a file that reads the same. */
static void print_settings(const struct config *config)
{
	char workers[24] = "auto";

	if (config->workers)
		snprintf(workers, sizeof(workers), "%" PRIu64, config->workers);
	printf("[daemon]\nmemory = %s\ndevice-wait = %s\nworkers = %s\nuse-workers = %s"
	       "\nbusy-poll = %s\nzone-append = %s\nheartbeat = %s\nlog-level = %s\n",
	       units_format_exact_size(config->memory_bytes).text,
	       units_format_time(config->device_wait_ns).text, workers,
	       config->always_use_workers ? "always" : "auto", config->busy_poll ? "auto" : "off",
	       config->zone_append ? "auto" : "off", config_heartbeat_name(config->heartbeat),
	       config_log_level_name(config->log_level));
	if (*config->hook) {
		fputs("hook = ", stdout);
		text_print_plain(stdout, config->hook);
		putchar('\n');
	}
	for (uint32_t i = 0; i < config->volume_count; i++)
		printf("\n[volume %s]\nattach = %s%s\n", config->volumes[i].name,
		       export_route_name(config->volumes[i].choice.route),
		       config->volumes[i].choice.no_scan ? " " CONFIG_NO_SCAN : "");
	for (uint32_t i = 0; i < config->key_count; i++) {
		const struct config_key *const key = &config->keys[i];

		printf("\n[volume %s]\nkey-%s = ", key->name,
		       key->is_credential ? "credential" : "file");
		text_print_plain(stdout, key->value);
		putchar('\n');
	}
}

static void describe_keys(json_object *report, const struct config *config)
{
	json_object *const keys = config->key_count ? document_add_array(report, "keys") : NULL;

	for (uint32_t i = 0; i < config->key_count; i++) {
		const struct config_key *const key = &config->keys[i];
		json_object *const entry = document_add_object(keys, NULL);

		document_add_text(entry, "name", key->name);
		document_add_text(entry, key->is_credential ? "key_credential" : "key_file",
				  key->value);
	}
}

static json_object *describe(const struct config *config)
{
	json_object *const report = json_object_new_object();
	json_object *const daemon = document_add_object(report, "daemon");
	json_object *const volumes = document_add_array(report, "volumes");

	document_add_number(daemon, "memory", config->memory_bytes);
	document_add_number(daemon, "device_wait_ms", config->device_wait_ns / MILLISECOND_NS);
	document_add_number(daemon, "workers", config_threads(config));
	document_add_text(daemon, "use_workers", config->always_use_workers ? "always" : "auto");
	document_add_text(daemon, "busy_poll", config->busy_poll ? "auto" : "off");
	document_add_text(daemon, "zone_append", config->zone_append ? "auto" : "off");
	document_add_text(daemon, "heartbeat", config_heartbeat_name(config->heartbeat));
	document_add_text(daemon, "log_level", config_log_level_name(config->log_level));
	document_add_text(daemon, "hook", config->hook);
	for (uint32_t i = 0; i < config->volume_count; i++) {
		json_object *const volume = document_add_object(volumes, NULL);

		document_add_text(volume, "name", config->volumes[i].name);
		document_add_text(volume, "attach",
				  export_route_name(config->volumes[i].choice.route));
		if (config->volumes[i].choice.no_scan)
			document_add_flag(volume, "no_scan", true);
	}
	describe_keys(report, config);
	return report;
}

static enum exit_status run_check(struct invocation *invocation)
{
	const char *const given = document_text(invocation->local, "path");
	struct config config;
	struct paths paths;
	struct error error;

	if ((!*given && paths_init(&paths, NULL, &error)) ||
	    config_load(*given ? given : paths.config_file, *given, &config, &error))
		return terminal_fail(&error);
	config_warn(&config);
	if (*config.hook && access(config.hook, X_OK))
		log_warning("the hook %s cannot be run: %m", config.hook);
	if (!invocation->style.json)
		print_settings(&config);

	json_object *const report = describe(&config);

	config_free(&config);
	return remote_finish(invocation, report);
}

static const struct command commands[] = {
	{ "check", "[FILE]", "Print the settings as understood", run_check, NULL, NULL },
	{ 0 },
};

const struct noun config_noun = { "config", "Check the settings", commands };
