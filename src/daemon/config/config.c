#include "daemon/config/config.h"

#include <ctype.h>
#include <ini.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "daemon/config/encoding.h"
#include "pool/pool.h"
#include "runtime/workers.h"
#include "util/files.h"
#include "util/machine.h"
#include "util/text.h"
#include "util/units.h"

enum section {
	SECTION_NONE,
	SECTION_DAEMON,
	SECTION_VOLUME,
};

/*
 * inih splits settings. Headings are read here, because it cuts long ones short without a word,
 * and never shows one that has no settings under it.
 */
struct parser {
	struct config *config;
	const char *rest;
	uint32_t line;
	enum section section;
	struct config_volume volume; /* of the current section */
	uint32_t seen;		     /* a bit for each of settings[] */
	struct error fault;
};

static const char *const level_names[] = { "error", "warning", "info", "debug" };
static const char *const heartbeat_names[] = { "off", "auto", "on" };

static int set_memory(struct parser *parser, const char *value)
{
	const int result = units_parse_size(value, &parser->config->memory_bytes, &parser->fault);

	if (!result && parser->config->memory_bytes < MIB)
		return error_set(&parser->fault, -EINVAL,
				 "memory = %s is under a megabyte; give a unit, as in 512M", value);
	return result;
}

static int set_device_wait(struct parser *parser, const char *value)
{
	return units_parse_time(value, &parser->config->device_wait_ns, &parser->fault);
}

static int set_workers(struct parser *parser, const char *value)
{
	if (strcasecmp(value, "auto") == 0)
		return 0;
	return units_parse_count(value, 1, WORKERS_MAX_THREADS, &parser->config->workers,
				 &parser->fault);
}

static int set_use_workers(struct parser *parser, const char *value)
{
	parser->config->always_use_workers = strcasecmp(value, "always") == 0;
	if (parser->config->always_use_workers || strcasecmp(value, "auto") == 0)
		return 0;
	return error_set(&parser->fault, -EINVAL, "use-workers is auto or always, not '%s'", value);
}

static int parse_auto(const char *key, const char *value, bool *automatic, struct error *error)
{
	*automatic = strcasecmp(value, "auto") == 0;
	if (*automatic || strcasecmp(value, "off") == 0)
		return 0;
	return error_set(error, -EINVAL, "%s is auto or off, not '%s'", key, value);
}

static int set_busy_poll(struct parser *parser, const char *value)
{
	return parse_auto("busy-poll", value, &parser->config->busy_poll, &parser->fault);
}

static int set_zone_append(struct parser *parser, const char *value)
{
	return parse_auto("zone-append", value, &parser->config->zone_append, &parser->fault);
}

static int set_heartbeat(struct parser *parser, const char *value)
{
	for (size_t choice = 0; choice < ARRAY_COUNT(heartbeat_names); choice++) {
		if (strcasecmp(value, heartbeat_names[choice]) == 0) {
			parser->config->heartbeat = choice;
			return 0;
		}
	}
	return error_set(&parser->fault, -EINVAL, "heartbeat is auto, on or off, not '%s'", value);
}

static int set_log_level(struct parser *parser, const char *value)
{
	for (size_t level = 0; level < ARRAY_COUNT(level_names); level++) {
		if (strcasecmp(value, level_names[level]) == 0) {
			parser->config->log_level = level;
			return 0;
		}
	}
	return error_set(&parser->fault, -EINVAL,
			 "'%s' is not a log level; choose error, warning, info or debug", value);
}

static int set_hook(struct parser *parser, const char *value)
{
	if (*value != '/')
		return error_set(&parser->fault, -EINVAL,
				 "the hook '%s' is not a full path; start it with /", value);
	text_copy(parser->config->hook, sizeof(parser->config->hook), value);
	return 0;
}

static char *trim(char *text)
{
	size_t length;

	text += strspn(text, " ");
	for (length = strlen(text); length && text[length - 1] == ' '; length--)
		text[length - 1] = '\0';
	return text;
}

static int set_attach(struct parser *parser, const char *value)
{
	struct config *const config = parser->config;
	const struct config_volume *const twin = config_find_volume(config, parser->volume.name);
	char route[CONFIG_MAX_LINE_BYTES] = "";

	for (size_t i = 0; value[i] && i + 1 < sizeof(route); i++)
		route[i] = value[i] == '_' ? '-' : tolower((unsigned char)value[i]);

	char *option = route;

	if (export_route_parse(strsep(&option, " "), &parser->volume.choice.route, &parser->fault))
		return -EINVAL;
	parser->volume.choice.no_scan = option != NULL;
	if (option && strcmp(trim(option), CONFIG_NO_SCAN) != 0)
		return error_set(&parser->fault, -EINVAL,
				 "only " CONFIG_NO_SCAN " may follow the route, and not '%s'",
				 option);
	if (twin)
		return error_set(&parser->fault, -EINVAL,
				 "%s is already attached on line %u; remove one of the two",
				 twin->name, twin->attach_line);
	if (config->volume_count == CONFIG_MAX_VOLUMES)
		return error_set(&parser->fault, -E2BIG, "there are more than %d volumes",
				 CONFIG_MAX_VOLUMES);

	struct config_volume *const volumes =
		reallocarray(config->volumes, config->volume_count + 1, sizeof(*volumes));

	if (!volumes)
		return error_set(&parser->fault, -ENOMEM, "out of memory");
	parser->volume.attach_line = parser->line;
	config->volumes = volumes;
	volumes[config->volume_count++] = parser->volume;
	return 0;
}

static int add_key(struct parser *parser, const char *value, bool is_credential)
{
	struct config *const config = parser->config;
	const struct config_key *const twin = config_find_key(config, parser->volume.name);

	if (twin)
		return error_set(&parser->fault, -EINVAL,
				 "%s already has a key on line %u; remove one of the two",
				 twin->name, twin->line);
	if (config->key_count == CONFIG_MAX_VOLUMES)
		return error_set(&parser->fault, -E2BIG, "there are more than %d keys",
				 CONFIG_MAX_VOLUMES);

	struct config_key *const keys =
		reallocarray(config->keys, config->key_count + 1, sizeof(*keys));

	if (!keys)
		return error_set(&parser->fault, -ENOMEM, "out of memory");

	struct config_key *const key = &keys[config->key_count++];

	config->keys = keys;
	*key = (struct config_key){ .is_credential = is_credential,
				    .section_line = parser->volume.section_line,
				    .line = parser->line };
	text_copy(key->name, sizeof(key->name), parser->volume.name);
	text_copy(key->value, sizeof(key->value), value);
	return 0;
}

/* Neither repeats a wrong value, which might be the passphrase itself. */
static int set_key_file(struct parser *parser, const char *value)
{
	if (*value != '/')
		return error_set(&parser->fault, -EINVAL,
				 "key-file takes a full path; start it with /");
	return add_key(parser, value, false);
}

static int set_key_credential(struct parser *parser, const char *value)
{
	if (strchr(value, '/'))
		return error_set(&parser->fault, -EINVAL,
				 "key-credential takes a name; for a path, use key-file");
	return add_key(parser, value, true);
}

static const struct setting {
	const char *key;
	enum section section;
	int (*set)(struct parser *parser, const char *value);
} settings[] = {
	{ "memory", SECTION_DAEMON, set_memory },
	{ "device-wait", SECTION_DAEMON, set_device_wait },
	{ "workers", SECTION_DAEMON, set_workers },
	{ "use-workers", SECTION_DAEMON, set_use_workers },
	{ "busy-poll", SECTION_DAEMON, set_busy_poll },
	{ "zone-append", SECTION_DAEMON, set_zone_append },
	{ "heartbeat", SECTION_DAEMON, set_heartbeat },
	{ "log-level", SECTION_DAEMON, set_log_level },
	{ "hook", SECTION_DAEMON, set_hook },
	{ "attach", SECTION_VOLUME, set_attach },
	{ "key-file", SECTION_VOLUME, set_key_file },
	{ "key-credential", SECTION_VOLUME, set_key_credential },
};

static char *unquote(char *text)
{
	const size_t length = strlen(text);

	if (length < 2 || (*text != '"' && *text != '\'') || text[length - 1] != *text)
		return text;
	text[length - 1] = '\0';
	return text + 1;
}

static bool key_matches(const char *typed, const char *key)
{
	for (; *typed && *key; typed++, key++)
		if (tolower((unsigned char)*typed) != *key &&
		    !(*key == '-' && strchr("_ ", *typed)))
			return false;
	return *typed == *key;
}

static int apply(struct parser *parser, const struct setting *setting, const char *value)
{
	const uint32_t bit = 1U << (setting - settings);

	if (setting->section != parser->section)
		return error_set(&parser->fault, -EINVAL, "'%s' belongs under %s", setting->key,
				 setting->section == SECTION_DAEMON ? "[daemon]"
								    : "[volume POOL/VOL]");
	if (setting->section == SECTION_DAEMON && parser->seen & bit)
		return error_set(&parser->fault, -EINVAL,
				 "'%s' is set twice; remove one of the two", setting->key);
	if (!*value)
		return error_set(&parser->fault, -EINVAL,
				 "'%s' has no value; give one, or remove the line", setting->key);
	parser->seen |= bit;
	return setting->set(parser, value);
}

static int take_setting(void *context, const char *section, const char *key, const char *value)
{
	struct parser *const parser = context;
	struct text_guess guess = { .typed = key };
	char copy[CONFIG_MAX_LINE_BYTES];

	(void)section;
	text_copy(copy, sizeof(copy), value);
	for (size_t i = 0; i < ARRAY_COUNT(settings); i++) {
		if (key_matches(key, settings[i].key))
			return apply(parser, &settings[i], unquote(copy)) == 0;
		text_guess_consider(&guess, settings[i].key);
	}
	error_set(&parser->fault, -EINVAL, "unknown key '%s'%s; shale.conf(5) lists the keys", key,
		  text_guess_phrase(&guess));
	return 0;
}

static int enter_volume(struct parser *parser, char *name)
{
	char *const slash = strchr(name, '/');

	if (!slash)
		return error_set(&parser->fault, -EINVAL,
				 "name the volume with its pool, as in [volume tank/db]");
	*slash = '\0';

	char *snapshot = trim(slash + 1);
	const char *const pool = trim(name), *const volume = strsep(&snapshot, "@");

	if (pool_check_name("pool", pool, &parser->fault) ||
	    pool_check_name("volume", volume, &parser->fault) ||
	    (snapshot && pool_check_name("snapshot", snapshot, &parser->fault)))
		return -EINVAL;
	parser->section = SECTION_VOLUME;
	parser->volume = (struct config_volume){ .section_line = parser->line };
	snprintf(parser->volume.name, sizeof(parser->volume.name), "%s/%s%s%s", pool, volume,
		 snapshot ? "@" : "", snapshot ?: "");
	return 0;
}

static int enter_section(struct parser *parser, char *heading)
{
	char *const end = strchr(heading, ']');

	if (!end || end[1])
		return error_set(&parser->fault, -EINVAL,
				 "a heading stands alone on its line, and ends with ]");
	*end = '\0';

	char *name = trim(heading + 1);
	const char *const word = strsep(&name, " ");
	struct text_guess guess = { .typed = word };

	if (strcasecmp(word, "volume") == 0)
		return enter_volume(parser, name ? unquote(trim(name)) : end);
	parser->section = SECTION_DAEMON;
	if (strcasecmp(word, "daemon") == 0 && !name)
		return 0;
	text_guess_consider(&guess, "daemon");
	text_guess_consider(&guess, "volume");
	return error_set(&parser->fault, -EINVAL,
			 "unknown section '%s'%s; use [daemon] or [volume POOL/VOL]", word,
			 text_guess_phrase(&guess));
}

/* The length of the space that starts `text`, counting those that arrive by pasting; or 0. */
static size_t space_bytes(const char *text)
{
	static const char *const spaces[] = { " ",	"\t",	  "\f",	    "\v",     "\u00a0",
					      "\u2009", "\u200b", "\u202f", "\u3000", "\ufeff" };

	for (size_t i = 0; i < ARRAY_COUNT(spaces); i++)
		if (strncmp(text, spaces[i], strlen(spaces[i])) == 0)
			return strlen(spaces[i]);
	return 0;
}

/* Copies a line without its comment or the space around it. Returns false if it is too long. */
static bool copy_line(const char *from, char *to, size_t to_bytes)
{
	size_t length = 0, gap = 0;

	while (*from && *from != '\r' && *from != '\n') {
		const size_t skipped = space_bytes(from);

		if (skipped) {
			gap += length > 0;
			from += skipped;
			continue;
		}
		if (strchr("#;", *from) && (gap || !length || to[length - 1] == ']'))
			break;
		if (length + gap + 1 >= to_bytes)
			return false;
		for (; gap; gap--)
			to[length++] = ' ';
		to[length++] = *from++;
	}
	to[length] = '\0';
	return true;
}

static char *next_line(char *line, int line_bytes, void *context)
{
	struct parser *const parser = context;

	if (parser->fault.code || !*parser->rest)
		return NULL;
	parser->line++;
	if (!copy_line(parser->rest, line, min_u64(line_bytes, CONFIG_MAX_LINE_BYTES))) {
		error_set(&parser->fault, -EINVAL, "the line is longer than %d bytes",
			  CONFIG_MAX_LINE_BYTES - 1);
		return NULL;
	}
	parser->rest = encoding_next_line(parser->rest);
	if (*line == '[') {
		enter_section(parser, line);
		*line = '\0';
	}
	return line;
}

int config_parse(const char *bytes, size_t length, struct config *config, struct error *error)
{
	struct parser parser = { .config = config };
	struct encoding encoding;
	char *text;

	*config = (struct config){ .memory_bytes = POOL_DEFAULT_MEMORY_BYTES,
				   .device_wait_ns = 30 * SECOND_NS,
				   .busy_poll = true,
				   .zone_append = false,
				   .heartbeat = HEARTBEAT_AUTO,
				   .log_level = LOG_LEVEL_INFO };

	const int result = encoding_decode(bytes, length, &encoding, &text, error);

	if (result)
		return result;
	parser.rest = text;

	const int bad_line = ini_parse_stream(next_line, &parser, take_setting, &parser);

	free(text);
	if (!bad_line && !parser.fault.code)
		return 0;
	config_free(config);
	if (bad_line && (!parser.fault.code || (uint32_t)bad_line < parser.line))
		return error_set(error, -EINVAL,
				 "line %d: expected KEY = VALUE, a [section] or a # comment",
				 bad_line);
	return error_set(error, parser.fault.code, "line %u: %s", parser.line, parser.fault.text);
}

int config_read(const char *path, bool required, char **bytes, size_t *length,
		struct config *config, struct error *error)
{
	struct error fault;
	const int result = files_read(path, CONFIG_MAX_BYTES, bytes, length);

	*config = (struct config){ 0 };
	if (result && (result != -ENOENT || required))
		return error_set(error, result, "cannot read %s: %s", path, strerror(-result));
	if (result)
		*length = 0;
	if (config_parse(*bytes, *length, config, &fault))
		return error_set(error, fault.code, "%s: %s", path, fault.text);
	return 0;
}

int config_load(const char *path, bool required, struct config *config, struct error *error)
{
	char *bytes;
	size_t length;
	const int result = config_read(path, required, &bytes, &length, config, error);

	free(bytes);
	return result;
}

void config_free(struct config *config)
{
	free(config->volumes);
	config->volumes = NULL;
	config->volume_count = 0;
	free(config->keys);
	config->keys = NULL;
	config->key_count = 0;
}

void config_warn(const struct config *config)
{
	if (config->memory_bytes < CONFIG_LEAST_MEMORY_BYTES)
		log_warning("'memory' is below %s, the least that shaled can keep to",
			    units_format_size(CONFIG_LEAST_MEMORY_BYTES).text);
}

uint32_t config_threads(const struct config *config)
{
	return (uint32_t)config->workers ?: workers_default_threads(machine_processors());
}

const struct config_volume *config_find_volume(const struct config *config, const char *name)
{
	for (uint32_t i = 0; i < config->volume_count; i++)
		if (strcmp(config->volumes[i].name, name) == 0)
			return &config->volumes[i];
	return NULL;
}

const struct config_key *config_find_key(const struct config *config, const char *name)
{
	for (uint32_t i = 0; i < config->key_count; i++)
		if (strcmp(config->keys[i].name, name) == 0)
			return &config->keys[i];
	return NULL;
}

bool config_name_covers(const char *name, const char *volume)
{
	const size_t length = strlen(name);

	return strncmp(volume, name, length) == 0 &&
	       (volume[length] == '\0' || volume[length] == '/');
}

bool config_volume_matches(const struct config_volume *volume, const char *name)
{
	return config_name_covers(name, volume->name);
}

const char *config_heartbeat_name(enum pool_heartbeat heartbeat)
{
	return heartbeat_names[heartbeat];
}

const char *config_log_level_name(enum log_level level)
{
	return level_names[level];
}
