# What the tool and the fuzzers share with the daemon.
noinst_LIBRARIES += libparsers.a
libparsers_a_SOURCES = \
	src/daemon/config.c src/daemon/config.h src/daemon/config_edit.c \
	src/daemon/document.c src/daemon/document.h \
	src/daemon/encoding.c src/daemon/encoding.h \
	src/daemon/protocol.c src/daemon/protocol.h
parser_libraries = libparsers.a $(JSON_LIBS) $(INIH_LIBS) $(UUID_LIBS)

sbin_PROGRAMS += shaled
shaled_SOURCES = \
	src/daemon/attachments.c src/daemon/attachments.h \
	src/daemon/autostart.c src/daemon/autostart.h \
	src/daemon/call.c src/daemon/call.h \
	src/daemon/candidates.c src/daemon/candidates.h \
	src/daemon/commands.h \
	src/daemon/control.c src/daemon/control.h \
	src/daemon/create.c \
	src/daemon/daemon.c src/daemon/daemon.h \
	src/daemon/device_list.c \
	src/daemon/events.c src/daemon/events.h \
	src/daemon/hook.c src/daemon/hook.h \
	src/daemon/job_commands.c \
	src/daemon/lifecycle.c src/daemon/lifecycle.h \
	src/daemon/main.c \
	src/daemon/member_commands.c \
	src/daemon/pool_commands.c \
	src/daemon/pool_reports.c src/daemon/pool_reports.h \
	src/daemon/presence.c src/daemon/presence.h \
	src/daemon/registry.c src/daemon/registry.h \
	src/daemon/stats_report.c \
	src/daemon/survey.c src/daemon/survey.h \
	src/daemon/target.c src/daemon/target.h \
	src/daemon/usage.c src/daemon/usage.h \
	src/daemon/volume_changes.c \
	src/daemon/volume_commands.c \
	src/daemon/volume_hint.c \
	src/daemon/zone_report.c
shaled_LDADD = $(parser_libraries) $(export_libraries) $(core_libraries) $(SYSTEMD_LIBS)
