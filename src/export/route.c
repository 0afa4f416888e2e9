#include "export/route.h"

#include <stdio.h>
#include <string.h>
#include <uuid/uuid.h>

#include "export/host.h"
#include "util/paths.h"

const struct route *route_get(enum export_route route)
{
	static const struct route *const routes[EXPORT_ROUTES] = {
		[EXPORT_ROUTE_UBLK] = &route_ublk,
		[EXPORT_ROUTE_NBD] = &route_nbd,
		[EXPORT_ROUTE_LOOP] = &route_loop,
		[EXPORT_ROUTE_VHOST_USER] = &route_vhost_user,
	};

	return routes[route];
}

const char *export_route_name(enum export_route route)
{
	return route == EXPORT_ROUTE_AUTO ? "auto" : route_get(route)->name;
}

int export_route_parse(const char *name, enum export_route *route, struct error *error)
{
	for (enum export_route each = 0; each < EXPORT_ROUTES; each++) {
		if (strcasecmp(name, export_route_name(each)) == 0) {
			*route = each;
			return 0;
		}
	}
	return error_set(error, -EINVAL,
			 "'%s' is no way to attach; choose auto, ublk, nbd, loop or vhost-user",
			 name);
}

struct device_path route_device(const struct attachment *attachment)
{
	const char *const prefix = route_get(attachment->route)->device_prefix;
	struct device_path path = { "" };

	if (prefix)
		snprintf(path.text, sizeof(path.text), "%s%u", prefix, attachment->index);
	return path;
}

struct uuid_text route_uuid(const struct attachment *attachment)
{
	struct uuid_text uuid;

	uuid_unparse_lower(attachment->uuid.bytes, uuid.text);
	return uuid;
}

int route_user_path(const struct attachment *attachment, char path[PATH_MAX])
{
	const struct export_settings *const settings = attachment->settings;

	if (route_get(attachment->route)->device_prefix)
		return host_path(path, "%s/%s", settings->dev_folder, attachment->name);
	return host_path(path, PATHS_VHOST_SOCKET, settings->run_folder, attachment->name);
}
