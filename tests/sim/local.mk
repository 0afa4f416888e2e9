check_PROGRAMS += tests/sim/shale-sim
tests_sim_shale_sim_SOURCES = tests/sim/main.c \
	tests/sim/audit.c tests/sim/audit.h \
	tests/sim/client.c tests/sim/client.h \
	tests/sim/drive.c tests/sim/drive.h \
	tests/sim/endings.c tests/sim/endings.h \
	tests/sim/faults.c tests/sim/faults.h \
	tests/sim/lineage.c tests/sim/lineage.h \
	tests/sim/media.c tests/sim/media.h \
	tests/sim/model.c tests/sim/model.h \
	tests/sim/operator.c tests/sim/operator.h \
	tests/sim/rig.c tests/sim/rig.h \
	tests/sim/scenario.c tests/sim/scenario.h \
	tests/sim/spread.c tests/sim/spread.h \
	tests/sim/tighten.c tests/sim/tighten.h \
	tests/sim/workload.c tests/sim/workload.h \
	tests/sim/world.c tests/sim/world.h
tests_sim_shale_sim_LDADD = libengine.a libutil.la $(ISAL_LIBS)

SEEDS = 1-200

.PHONY: check-sim
check-sim: tests/sim/shale-sim$(EXEEXT)
	tests/sim/shale-sim $(SIM_FLAGS) $(SEEDS)
