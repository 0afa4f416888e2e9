ACLOCAL_AMFLAGS = -I m4
AM_CPPFLAGS = -D_GNU_SOURCE -I$(top_srcdir)/src -I$(top_srcdir)/include
AM_CFLAGS = -std=gnu11 -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes

# libengine is all that the simulator shares with the daemon. libhost is the real machine under it.
noinst_LTLIBRARIES = libutil.la libengine.la libhost.la
libengine_la_SOURCES =
libengine_la_LIBADD = $(ISAL_LIBS)
libhost_la_SOURCES =
libhost_la_LIBADD = $(URING_LIBS)

bin_PROGRAMS =
sbin_PROGRAMS =
check_PROGRAMS =
EXTRA_DIST = LICENSE

include src/util/local.mk
include src/runtime/local.mk
include src/device/local.mk
include src/engine.mk
include src/export/local.mk
