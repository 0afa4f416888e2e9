ACLOCAL_AMFLAGS = -I m4
AM_CPPFLAGS = -D_GNU_SOURCE -I$(top_srcdir)/src -I$(top_srcdir)/include
AM_CFLAGS = -std=gnu11 -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes \
	$(WERROR_CFLAGS)
AM_LDFLAGS = -Wl,--as-needed

# libengine is all that the simulator shares with the daemon. libhost is the real machine under it.
# Only what goes into libshale is built by libtool, which takes longer than the compiler.
noinst_LTLIBRARIES = libutil.la
noinst_LIBRARIES = libengine.a libhost.a
libengine_a_SOURCES =
libhost_a_SOURCES =

# The two call each other.
core_libraries = libengine.a libhost.a libengine.a libutil.la \
	$(ISAL_LIBS) $(CRYPTO_LIBS) $(CODEC_LIBS) \
	$(URING_LIBS) $(ZBD_LIBS) $(NVME_LIBS) $(BLKID_LIBS) $(UDEV_LIBS)
AM_LIBTOOLFLAGS = --preserve-dup-deps

bin_PROGRAMS =
sbin_PROGRAMS =
check_PROGRAMS =
TESTS =
CLEANFILES =
# What single programs add to their own _CPPFLAGS, for clang-tidy.
LINT_CPPFLAGS =
EXTRA_DIST = LICENSE .ci .clang-format .clang-tidy

include src/util/local.mk
include src/runtime/local.mk
include src/device/local.mk
include src/engine.mk
include src/export/local.mk
include src/daemon/local.mk
include src/client/local.mk
include cli/local.mk
include csi/local.mk
include contrib/local.mk
include man/local.mk

include tests/tools/local.mk
include tests/unit/local.mk
include tests/guest/local.mk
include tests/fuzz/local.mk
include tests/sim/local.mk
include tests/timed/local.mk
include tests/yardstick/local.mk

# The scripts, tests and documents that no list above names, without what a build in the tree made.
dist-hook:
	cd $(srcdir) && { \
		grep -rIl '' contrib docs src tests --exclude-dir=.deps --exclude-dir=.libs --exclude='*.l[ao]' \
			--exclude='*.log' --exclude='*.trs' --exclude='*.pc' $(addprefix --exclude=,$(notdir $(unit_DATA) $(udevrules_DATA))); \
		find tests -name '*.xz'; \
	} | tar -cf - -T - | (cd $(abs_builddir)/$(distdir) && tar -xf - --skip-old-files)

# For tests/run.
.PHONY: lint-flags list-unit-tests
lint-flags:
	@echo '-DPACKAGE_VERSION="$(VERSION)"' $(AM_CPPFLAGS) $(LINT_CPPFLAGS) $(AM_CFLAGS)
list-unit-tests:
	@echo $(unit_tests)
