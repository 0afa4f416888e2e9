# What the tool and the fuzzers share with the daemon.
noinst_LIBRARIES += libparsers.a
libparsers_a_SOURCES = \
	src/daemon/config/config.c src/daemon/config/config.h \
	src/daemon/config/config_edit.c \
	src/daemon/config/encoding.c src/daemon/config/encoding.h \
	src/daemon/protocol/command_line.c src/daemon/protocol/command_line.h \
	src/daemon/protocol/document.c src/daemon/protocol/document.h \
	src/daemon/protocol/secrets.c src/daemon/protocol/secrets.h \
	src/daemon/protocol/names.c src/daemon/protocol/names.h \
	src/daemon/protocol/protocol.c src/daemon/protocol/protocol.h
parser_libraries = libparsers.a $(JSON_LIBS) $(INIH_LIBS) $(UUID_LIBS)

sbin_PROGRAMS += shaled
shaled_SOURCES = \
	src/daemon/control.c src/daemon/control.h \
	src/daemon/main.c \
	src/daemon/commands/candidates.c src/daemon/commands/candidates.h \
	src/daemon/commands/commands.h \
	src/daemon/commands/daemon_wait.c \
	src/daemon/commands/device_list.c \
	src/daemon/commands/history.c src/daemon/commands/history.h \
	src/daemon/commands/jobs.c \
	src/daemon/commands/members.c \
	src/daemon/commands/pool.c \
	src/daemon/commands/pool_create.c \
	src/daemon/commands/pool_events.c \
	src/daemon/commands/pool_map.c \
	src/daemon/commands/pool_settings.c \
	src/daemon/commands/pool_stats.c \
	src/daemon/commands/pool_status.c \
	src/daemon/commands/snapshots.c \
	src/daemon/commands/target.c src/daemon/commands/target.h \
	src/daemon/commands/unchanged.c src/daemon/commands/unchanged.h \
	src/daemon/commands/volume.c \
	src/daemon/commands/volume_changes.c \
	src/daemon/commands/volume_hint.c \
	src/daemon/commands/volume_keys.c src/daemon/commands/volume_keys.h \
	src/daemon/commands/volume_list.c \
	src/daemon/commands/volume_query.c src/daemon/commands/volume_query.h \
	src/daemon/commands/volume_receive.c \
	src/daemon/commands/volume_send.c \
	src/daemon/core/call.c src/daemon/core/call.h \
	src/daemon/core/call_conduit.c src/daemon/core/call_conduit.h \
	src/daemon/core/daemon.c src/daemon/core/daemon.h \
	src/daemon/keys/ask.c src/daemon/keys/ask.h \
	src/daemon/keys/keyring.c src/daemon/keys/keyring.h \
	src/daemon/keys/unlock.c src/daemon/keys/unlock.h \
	src/daemon/keys/wrapping.c src/daemon/keys/wrapping.h \
	src/daemon/pools/attachments.c src/daemon/pools/attachments.h \
	src/daemon/pools/autostart.c src/daemon/pools/autostart.h \
	src/daemon/pools/events.c src/daemon/pools/events.h \
	src/daemon/pools/hook.c src/daemon/pools/hook.h \
	src/daemon/pools/lifecycle.c src/daemon/pools/lifecycle.h \
	src/daemon/pools/pool_thread.c src/daemon/pools/pool_thread.h \
	src/daemon/pools/presence.c src/daemon/pools/presence.h \
	src/daemon/pools/recheck.c src/daemon/pools/recheck.h \
	src/daemon/pools/registry.c src/daemon/pools/registry.h \
	src/daemon/pools/replications.c src/daemon/pools/replications.h \
	src/daemon/pools/retention.c src/daemon/pools/retention.h \
	src/daemon/pools/udev.c src/daemon/pools/udev.h \
	src/daemon/pools/discovery.c src/daemon/pools/discovery.h \
	src/daemon/reports/logbook_reports.c src/daemon/reports/logbook_reports.h \
	src/daemon/reports/pool_reports.c src/daemon/reports/pool_reports.h \
	src/daemon/reports/problems.c src/daemon/reports/problems.h \
	src/daemon/reports/retention.c src/daemon/reports/retention.h \
	src/daemon/reports/usage.c src/daemon/reports/usage.h
shaled_LDADD = $(parser_libraries) $(export_libraries) $(core_libraries) $(SYSTEMD_LIBS)
