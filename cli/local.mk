bin_PROGRAMS += shale
shale_SOURCES = cli/main.c cli/command.c cli/command.h cli/parse.c cli/help.c cli/complete.c \
	cli/members.c cli/members.h \
	cli/remote.c cli/remote.h \
	cli/screen.c cli/screen.h \
	cli/table.c cli/table.h \
	cli/terminal.c cli/terminal.h \
	cli/config.c cli/daemon.c cli/device.c cli/group.c cli/image.c cli/metrics.c cli/volume.c \
	cli/pool.c cli/pool_check.c cli/pool_dump.c cli/pool_salvage.c \
	cli/pool_map.c cli/pool_map.h cli/pool_map_svg.c \
	cli/pool_top.c cli/pool_top.h cli/pool_top_view.c
shale_LDADD = libclient.la $(parser_libraries) $(export_libraries) $(core_libraries) $(SMARTCOLS_LIBS)
