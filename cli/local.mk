bin_PROGRAMS += shale
shale_SOURCES = \
	cli/complete.c cli/complete.h \
	cli/main.c \
	cli/noun_table.c cli/noun_table.h \
	cli/backup/backup.h \
	cli/backup/diff.c \
	cli/backup/replicate.c \
	cli/backup/site.c cli/backup/site.h \
	cli/backup/streams.c \
	cli/command/command.c cli/command/command.h \
	cli/command/foreign.c cli/command/foreign.h \
	cli/command/help.c cli/command/help.h \
	cli/command/parse.c cli/command/parse.h \
	cli/command/remote.c cli/command/remote.h \
	cli/command/terminal.c cli/command/terminal.h \
	cli/nouns/config.c \
	cli/nouns/daemon.c \
	cli/nouns/device.c \
	cli/nouns/group.c \
	cli/nouns/image.c \
	cli/nouns/metrics.c \
	cli/nouns/nouns.h \
	cli/nouns/pool.c \
	cli/nouns/volume.c \
	cli/nouns/volume_keys.c cli/nouns/volume_keys.h \
	cli/nouns/volume_remove.c cli/nouns/volume_remove.h \
	cli/offline/check.c \
	cli/offline/dump.c \
	cli/offline/members.c cli/offline/members.h \
	cli/offline/offline.h \
	cli/offline/salvage.c \
	cli/output/screen.c cli/output/screen.h \
	cli/output/table.c cli/output/table.h \
	cli/views/libvirt.c cli/views/libvirt.h \
	cli/views/logbook.c cli/views/logbook.h \
	cli/views/map.c \
	cli/views/map_look.c cli/views/map_look.h \
	cli/views/map_svg.c cli/views/map_svg.h \
	cli/views/top.c \
	cli/views/top_view.c cli/views/top_view.h \
	cli/views/views.h
shale_CPPFLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)
LINT_CPPFLAGS += -I$(top_srcdir)
shale_LDADD = libclient.la $(parser_libraries) $(export_libraries) $(core_libraries) $(SMARTCOLS_LIBS)
