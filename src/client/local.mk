# The tool links the same code statically, so that it runs from the build folder with no wrapper.
noinst_LTLIBRARIES += libclient.la
libclient_la_SOURCES = src/client/client.c src/client/client.h src/client/exchange.c \
	src/client/file_hint.c src/client/stream.c
libclient_la_LIBADD = $(JSON_LIBS)

lib_LTLIBRARIES = libshale.la
libshale_la_SOURCES =
libshale_la_LIBADD = libclient.la libutil.la
libshale_la_LDFLAGS = $(AM_LDFLAGS) -version-info 1:0:1 \
	-Wl,--version-script=$(srcdir)/src/client/libshale.sym
EXTRA_libshale_la_DEPENDENCIES = src/client/libshale.sym
EXTRA_DIST += src/client/libshale.sym

include_HEADERS = include/shale.h
pkgconfigdir = $(libdir)/pkgconfig
pkgconfig_DATA = src/client/shale.pc
