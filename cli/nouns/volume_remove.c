#include "cli/nouns/volume_remove.h"

#include "cli/command/remote.h"
#include "cli/command/terminal.h"
#include "util/units.h"

struct clause {
	char text[512];
};

/* `doomed` maps the name of each that is to go to its report. */
static size_t count_survivors(json_object *doomed, json_object *volume)
{
	if (document_flag(volume, "snapshot"))
		return 0;

	json_object *const family =
		remote_ask("volume.list", "volume", document_text(volume, "name"));
	size_t count = 0;

	document_for_each(relative, family)
		count += !document_get(doomed, document_text(relative, "name"));
	json_object_put(family);
	return count;
}

static struct clause describe_data(json_object *volume, bool alone)
{
	const struct units_text used = units_format_size(document_number(volume, "used"));
	struct clause out = { "its data, which cannot be measured" };

	if (document_flag(volume, "counting"))
		snprintf(out.text, sizeof(out.text), "its data, which is still being counted");
	else if (document_number(volume, "shared"))
		snprintf(out.text, sizeof(out.text),
			 "%s of its %s of data (the other %s %s snapshots or clones)",
			 units_format_size(document_number(volume, "exclusive")).text, used.text,
			 units_format_size(document_number(volume, "shared")).text,
			 alone ? "stays with" : "is shared with");
	else if (document_get(volume, "used"))
		snprintf(out.text, sizeof(out.text), "its %s of data", used.text);
	return out;
}

static struct clause describe_fate(json_object *doomed, json_object *volume)
{
	const size_t survivors = count_survivors(doomed, volume);
	char staying[64] = "";
	struct clause out;

	if (survivors)
		snprintf(staying, sizeof(staying), "; its %zu snapshot%s", survivors,
			 survivors == 1 ? " stays" : "s stay");
	snprintf(out.text, sizeof(out.text), "%.200s and %.160s for good%s%s",
		 document_text(volume, "name"),
		 describe_data(volume, json_object_object_length(doomed) == 1).text, staying,
		 document_flag(volume, "persistent") ? "; its lines in shale.conf go too" : "");
	return out;
}

/* What only the doomed ones share goes too, and no report says how much that is. */
static enum exit_status confirm(const struct invocation *invocation, json_object *doomed)
{
	const int count = json_object_object_length(doomed);
	uint64_t bytes = 0, shared_bytes = 0;

	if (document_flag(invocation->local, "yes"))
		return EXIT_DONE;
	json_object_object_foreach(doomed, name, volume) {
		(void)name;
		if (count == 1)
			return terminal_confirm(invocation, "removes %s",
						describe_fate(doomed, volume).text);
		terminal_say("would remove %s", describe_fate(doomed, volume).text);
		bytes += document_number(volume, "exclusive");
		shared_bytes += document_number(volume, "shared");
	}
	if (!shared_bytes)
		return terminal_confirm(invocation, "removes these %d and %s of data for good",
					count, units_format_size(bytes).text);
	return terminal_confirm(
		invocation,
		"removes these %d for good, with %s of their own data and all that they share with nothing else, which may be up to %s more",
		count, units_format_size(bytes).text, units_format_size(shared_bytes).text);
}

/* So that the others do not go before this one is refused. */
static bool is_in_use(const struct invocation *invocation, json_object *volume)
{
	const char *const name = document_text(volume, "name");
	struct error error = { 0 };

	if (document_get(volume, "via"))
		error_set(&error, -EBUSY,
			  "%s is attached by %s; run 'shale volume detach %s' first", name,
			  document_text(volume, "via"), name);
	else if (document_number(volume, "clients") &&
		 !document_flag(invocation->arguments, "force"))
		error_set(&error, -EBUSY, "%s is in use by an NBD client; disconnect it first",
			  name);
	return error.code && terminal_fail(&error);
}

static bool is_held(json_object *volume)
{
	const char *const name = document_text(volume, "name");
	json_object *const tag = document_at(document_get(volume, "holds"), 0);
	struct error error;

	if (!tag)
		return false;
	error_set(&error, -EBUSY, "%s is held; run 'shale volume release %s %s' first", name, name,
		  json_object_get_string(tag));
	return terminal_fail(&error);
}

static enum exit_status gather(const struct invocation *invocation, json_object *doomed)
{
	json_object *const names = document_get(invocation->local, "volumes");

	document_for_each(given, names) {
		const char *const name = json_object_get_string(given);

		if (document_flag(invocation->arguments, "if_exists") &&
		    remote_lacks("volume.uri", "volume", name))
			continue;

		json_object *const volume = remote_ask("volume.show", "volume", name);

		if (!volume || is_held(volume) ||
		    (document_length(names) > 1 && is_in_use(invocation, volume))) {
			json_object_put(volume);
			return EXIT_FAILED;
		}
		document_add(doomed, document_text(volume, "name"), volume);
	}
	return EXIT_DONE;
}

static enum exit_status remove_each(struct invocation *invocation, json_object *doomed)
{
	json_object *const result = json_object_new_object();
	json_object *const removed = document_add_array(result, "removed");

	json_object_object_foreach(doomed, name, volume) {
		(void)volume;
		document_add_text(invocation->arguments, "volume", name);

		json_object *const answer = remote_call_own(invocation);

		if (!answer && document_length(removed))
			terminal_say("note: those before %s were removed, and the rest were not",
				     name);
		if (!answer)
			return remote_finish_failed(invocation, result);
		json_object_put(answer);
		document_add_text(removed, NULL, name);
	}
	return remote_finish(invocation, result);
}

enum exit_status volume_remove_run(struct invocation *invocation)
{
	json_object *const doomed = json_object_new_object();
	enum exit_status status = gather(invocation, doomed);

	if (status == EXIT_DONE && json_object_object_length(doomed) == 0)
		status = remote_finish_unchanged(invocation);
	else if (status == EXIT_DONE)
		status = confirm(invocation, doomed) ?: remove_each(invocation, doomed);
	json_object_put(doomed);
	return status;
}
