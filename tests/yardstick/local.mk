check_PROGRAMS += tests/yardstick/shale-yardstick
tests_yardstick_shale_yardstick_SOURCES = tests/yardstick/main.c tests/yardstick/yardstick.h \
	tests/yardstick/ballast.c \
	tests/yardstick/box.c tests/yardstick/box.h \
	tests/yardstick/cache.c \
	tests/yardstick/compression.c \
	tests/yardstick/guards.c tests/yardstick/guards.h \
	tests/yardstick/load.c tests/yardstick/load.h \
	tests/yardstick/model.c tests/yardstick/model.h \
	tests/yardstick/neighbours.c \
	tests/yardstick/overwrites.c \
	tests/yardstick/restarts.c \
	tests/yardstick/sends.c \
	tests/yardstick/streams.c \
	tests/yardstick/volumes.c \
	tests/sim/memory.c tests/sim/spread.c tests/sim/world.c
tests_yardstick_shale_yardstick_LDADD = $(tests_sim_shale_sim_LDADD) -lm

check_PROGRAMS += tests/yardstick/shale-objects
tests_yardstick_shale_objects_SOURCES = tests/yardstick/objects.c \
	tests/yardstick/box.c tests/yardstick/box.h \
	tests/yardstick/model.c tests/yardstick/model.h \
	tests/sim/memory.c tests/sim/spread.c tests/sim/world.c
tests_yardstick_shale_objects_LDADD = $(tests_sim_shale_sim_LDADD)

.PHONY: yardstick
yardstick: tests/yardstick/shale-yardstick$(EXEEXT)
	tests/yardstick/shale-yardstick
