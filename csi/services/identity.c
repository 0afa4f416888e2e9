/* What the driver is, where it is, what it can do, and whether it is ready. */
#include "csi/services/services.h"
#include "csi/volumes/access.h"

enum {
	PLUGIN_CONTROLLER = 1,
	PLUGIN_TOPOLOGY = 2,
	PLUGIN_GROUP_CONTROLLER = 3,
	PLUGIN_SNAPSHOT_METADATA = 4,
	EXPANSION_ONLINE = 1,

	CONTROLLER_VOLUMES = 1,
	CONTROLLER_LIST_VOLUMES = 3,
	CONTROLLER_CAPACITY = 4,
	CONTROLLER_SNAPSHOTS = 5,
	CONTROLLER_LIST_SNAPSHOTS = 6,
	CONTROLLER_CLONES = 7,
	CONTROLLER_EXPAND = 9,
	CONTROLLER_CONDITION = 11,
	CONTROLLER_GET_VOLUME = 12,
	CONTROLLER_MULTI_WRITER = 13,
	CONTROLLER_MODIFY = 14,

	GROUP_SNAPSHOTS = 1,

	NODE_STAGE = 1,
	NODE_STATISTICS = 2,
	NODE_EXPAND = 3,
	NODE_CONDITION = 4,
	NODE_MULTI_WRITER = 5,
};

#define BIT_OF(ability) (UINT32_C(1) << (ability))

static Csi__Abilities__Kind *add_entry(struct rpc *rpc, Csi__Abilities *reply, bool is_expansion)
{
	Csi__Abilities__Entry *const entry =
		rpc_new_message(rpc, &csi__abilities__entry__descriptor);
	Csi__Abilities__Kind *const kind = rpc_new_message(rpc, &csi__abilities__kind__descriptor);

	*(is_expansion ? &entry->expansion : &entry->service) = kind;
	RPC_APPEND(rpc, reply, entries, entry);
	return kind;
}

static Csi__Abilities *list_abilities(struct rpc *rpc, uint32_t bits)
{
	Csi__Abilities *const reply = rpc_new_message(rpc, &csi__abilities__descriptor);

	for (; bits; bits &= bits - 1)
		add_entry(rpc, reply, false)->type = __builtin_ctz(bits);
	return reply;
}

int identity_plugin_abilities(struct rpc *rpc, const void *message)
{
	Csi__Abilities *const reply = list_abilities(
		rpc, BIT_OF(PLUGIN_CONTROLLER) | BIT_OF(PLUGIN_TOPOLOGY) |
			     BIT_OF(PLUGIN_GROUP_CONTROLLER) | BIT_OF(PLUGIN_SNAPSHOT_METADATA));

	(void)message;
	add_entry(rpc, reply, true)->type = EXPANSION_ONLINE;
	return rpc_reply(rpc, reply);
}

/* Kubernetes' resizer talks to one driver, whichever node the volume is on. */
int identity_controller_abilities(struct rpc *rpc, const void *message)
{
	uint32_t bits = BIT_OF(CONTROLLER_VOLUMES) | BIT_OF(CONTROLLER_LIST_VOLUMES) |
			BIT_OF(CONTROLLER_CAPACITY) | BIT_OF(CONTROLLER_SNAPSHOTS) |
			BIT_OF(CONTROLLER_LIST_SNAPSHOTS) | BIT_OF(CONTROLLER_CLONES) |
			BIT_OF(CONTROLLER_CONDITION) | BIT_OF(CONTROLLER_GET_VOLUME) |
			BIT_OF(CONTROLLER_MULTI_WRITER);

	(void)message;
	if (!driver_settings.is_distributed)
		bits |= BIT_OF(CONTROLLER_EXPAND) | BIT_OF(CONTROLLER_MODIFY);
	return rpc_reply(rpc, list_abilities(rpc, bits));
}

int identity_group_abilities(struct rpc *rpc, const void *message)
{
	(void)message;
	return rpc_reply(rpc, list_abilities(rpc, BIT_OF(GROUP_SNAPSHOTS)));
}

int identity_node_abilities(struct rpc *rpc, const void *message)
{
	const uint32_t bits = BIT_OF(NODE_STAGE) | BIT_OF(NODE_STATISTICS) | BIT_OF(NODE_EXPAND) |
			      BIT_OF(NODE_CONDITION) | BIT_OF(NODE_MULTI_WRITER);

	(void)message;
	return rpc_reply(rpc, list_abilities(rpc, bits));
}

int identity_get_info(struct rpc *rpc, const void *message)
{
	Csi__PluginInfo reply = CSI__PLUGIN_INFO__INIT;

	(void)message;
	reply.name = DRIVER_NAME;
	reply.version = PACKAGE_VERSION;
	return rpc_reply(rpc, &reply);
}

int identity_get_node_info(struct rpc *rpc, const void *message)
{
	Csi__NodeInfo reply = CSI__NODE_INFO__INIT;

	(void)message;
	reply.node_id = (char *)driver_settings.node_id;
	reply.topology = access_topology(rpc);
	return rpc_reply(rpc, &reply);
}

/* A daemon or a pool that does not run may be on its way. A pool that is unknown is not. */
int identity_probe(struct rpc *rpc, const void *message)
{
	Csi__Readiness reply = CSI__READINESS__INIT;
	Csi__Flag ready = CSI__FLAG__INIT;
	json_object *pool;
	const int result = driver_find_pool(rpc, driver_settings.pool, &pool);

	(void)message;
	if (result && result != GRPC_UNAVAILABLE)
		return GRPC_FAILED_PRECONDITION;
	ready.value = !result;
	reply.ready = &ready;
	return rpc_reply(rpc, &reply);
}
