# The tool links the same code statically, so that it runs from the build folder with no wrapper.
noinst_LTLIBRARIES += libclient.la
libclient_la_SOURCES = src/client/client.c src/client/client.h src/client/exchange.c \
	src/client/file_hint.c src/client/file_ranges.c src/client/file_ranges.h src/client/stream.c
libclient_la_LIBADD = $(JSON_LIBS)

lib_LTLIBRARIES = libshale.la
libshale_la_SOURCES =
libshale_la_LIBADD = libclient.la libutil.la
libshale_la_LDFLAGS = $(AM_LDFLAGS) -version-info 1:0:1 \
	-Wl,--version-script=$(srcdir)/src/client/libshale.sym
EXTRA_libshale_la_DEPENDENCIES = src/client/libshale.sym
EXTRA_DIST += src/client/libshale.sym

# For LD_PRELOAD. It brings no other library into a program, and exports only what it stands in for.
lib_LTLIBRARIES += libshale-hints.la
libshale_hints_la_SOURCES = src/client/preload.c src/client/preload_hint.c src/client/preload_hint.h \
	src/client/file_ranges.c src/util/error.c src/util/files.c src/util/paths.c src/util/text.c
libshale_hints_la_CFLAGS = $(AM_CFLAGS) -fvisibility=hidden
libshale_hints_la_LDFLAGS = $(AM_LDFLAGS) -module -avoid-version -shared -Wl,-z,defs

include_HEADERS = include/shale.h
pkgconfigdir = $(libdir)/pkgconfig
pkgconfig_DATA = src/client/shale.pc
