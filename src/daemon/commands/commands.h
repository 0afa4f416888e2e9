/*
 * The commands of the control protocol. Each returns 0, perhaps with a result in the call, or an
 * error with its sentence. control.c says which of them run with the daemon's turn.
 */
#pragma once

#include "daemon/core/call.h"

/* daemon_wait.c */
int command_daemon_wait(struct call *call);

/* pool_create.c */
int command_pool_create(struct call *call);

/* pool_status.c */
int command_pool_list(struct call *call);
int command_pool_status(struct call *call);
int command_group_list(struct call *call);

/* pool_stats.c */
int command_pool_stats(struct call *call);

/* pool_map.c */
int command_pool_map(struct call *call);

/* pool_events.c */
int command_pool_events(struct call *call);

/* history.c */
int command_pool_history(struct call *call);

/* pool_settings.c */
int command_pool_set(struct call *call);
int command_pool_rename(struct call *call);

/* pool.c */
int command_pool_start(struct call *call);
int command_pool_stop(struct call *call);
int command_pool_destroy(struct call *call);

/* jobs.c */
int command_pool_drain(struct call *call);
int command_pool_clean(struct call *call);
int command_pool_rebuild(struct call *call);
int command_pool_scrub(struct call *call);
int command_pool_settle(struct call *call);
int command_pool_convert(struct call *call);

/* members.c */
int command_device_join(struct call *call); /* device.add, device.replace and group.create */
int command_device_fail(struct call *call);
int command_device_online(struct call *call);
int command_device_grow(struct call *call);
int command_device_remove(struct call *call);
int command_group_remove(struct call *call);
int command_pool_clear(struct call *call);

/* device_list.c */
int command_device_list(struct call *call);

/* volume.c */
int command_volume_create(struct call *call);
int command_volume_list(struct call *call);
int command_volume_names(struct call *call);
int command_volume_show(struct call *call);
int command_volume_uri(struct call *call);
int command_volume_remove(struct call *call);
int command_volume_attach(struct call *call);
int command_volume_detach(struct call *call);

/* volume_changes.c */
int command_volume_set(struct call *call);
int command_volume_resize(struct call *call);
int command_volume_rename(struct call *call);
int command_volume_clone(struct call *call);
int command_volume_rollback(struct call *call);

/* snapshots.c */
int command_volume_snapshot(struct call *call);
int command_volume_hold(struct call *call);
int command_volume_release(struct call *call);

/* volume_keys.c */
int command_volume_unlock(struct call *call);
int command_volume_lock(struct call *call);
int command_volume_rekey(struct call *call);

/* volume_hint.c */
int command_volume_hint(struct call *call);

/* volume_send.c */
int command_volume_diff(struct call *call);
int command_volume_send(struct call *call);
int command_volume_replicated(struct call *call);

/* volume_receive.c */
int command_volume_receive(struct call *call);
