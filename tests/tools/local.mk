check_PROGRAMS += tests/tools/nbd-load tests/tools/nbd-churn tests/tools/nbd-replay
checker_sources = tests/tools/checker.c tests/tools/checker.h
load_sources = tests/tools/load.c tests/tools/load.h tests/tools/pattern.c tests/tools/pattern.h
tests_tools_nbd_load_SOURCES = tests/tools/nbd-load.c $(load_sources)
tests_tools_nbd_load_LDADD = -lm
check_PROGRAMS += tests/tools/vhost-load
tests_tools_vhost_load_SOURCES = tests/tools/vhost-load.c src/export/vhost/wire.c $(load_sources)
tests_tools_vhost_load_LDADD = -lm
tests_tools_nbd_churn_SOURCES = tests/tools/nbd-churn.c $(checker_sources)
tests_tools_nbd_churn_LDADD = $(NBD_LIBS)
tests_tools_nbd_replay_SOURCES = tests/tools/nbd-replay.c $(checker_sources)
tests_tools_nbd_replay_LDADD = $(NBD_LIBS)

check_PROGRAMS += tests/tools/nbd-contexts
tests_tools_nbd_contexts_LDADD = $(NBD_LIBS)

check_PROGRAMS += tests/tools/slow-drives
tests_tools_slow_drives_CPPFLAGS = $(AM_CPPFLAGS) $(FUSE_CFLAGS)
tests_tools_slow_drives_LDADD = $(FUSE_LIBS) -lm
LINT_CPPFLAGS += $(FUSE_CFLAGS)

check_PROGRAMS += tests/tools/grow-pool

.PHONY: check-old-release
check-old-release: shale$(EXEEXT) tests/tools/grow-pool$(EXEEXT)
	SHALE_BUILD=$(abs_builddir) bats --print-output-on-failure $(srcdir)/tests/old-release.bats

# A program that has these takes its volumes from them, and cannot link the engine's too.
export_mock_sources = tests/tools/ram_volume.c tests/tools/ram_volume.h \
	tests/tools/nbd_mock.c tests/tools/nbd_mock.h tests/tools/vhost_mock.c tests/tools/vhost_mock.h
