check_PROGRAMS += tests/timed/shale-timed
tests_timed_shale_timed_SOURCES = tests/timed/timed.c tests/timed/timed.h \
	tests/timed/append.c tests/timed/rebuild.c \
	tests/sim/drive.c tests/sim/media.c tests/sim/memory.c tests/sim/rig.c tests/sim/spread.c \
	tests/sim/world.c
tests_timed_shale_timed_LDADD = $(tests_sim_shale_sim_LDADD)
