check_PROGRAMS += tests/sim/shale-sim
tests_sim_shale_sim_SOURCES = tests/sim/main.c \
	tests/sim/aim.c tests/sim/aim.h \
	tests/sim/audit.c tests/sim/audit.h \
	tests/sim/checkpoint.c tests/sim/checkpoint.h \
	tests/sim/client.c tests/sim/client.h \
	tests/sim/drive.c tests/sim/drive.h \
	tests/sim/faults.c tests/sim/faults.h \
	tests/sim/logbook.c tests/sim/logbook.h \
	tests/sim/growth.c tests/sim/growth.h \
	tests/sim/hardware.c tests/sim/hardware.h \
	tests/sim/holds.c tests/sim/holds.h \
	tests/sim/hosts.c tests/sim/hosts.h \
	tests/sim/ledger.c tests/sim/ledger.h \
	tests/sim/lineage.c tests/sim/lineage.h \
	tests/sim/media.c tests/sim/media.h \
	tests/sim/memory.c tests/sim/memory.h \
	tests/sim/mixture.c tests/sim/mixture.h \
	tests/sim/model.c tests/sim/model.h \
	tests/sim/operator.c tests/sim/operator.h \
	tests/sim/options.c tests/sim/options.h \
	tests/sim/differences.c tests/sim/differences.h tests/sim/replica.c tests/sim/replica.h \
	tests/sim/rig.c tests/sim/rig.h \
	tests/sim/rules.c tests/sim/rules.h \
	tests/sim/scenario.c tests/sim/scenario.h \
	tests/sim/script.c tests/sim/script.h \
	tests/sim/compression.c tests/sim/compression.h \
	tests/sim/secrets.c tests/sim/secrets.h \
	tests/sim/settings.c tests/sim/settings.h \
	tests/sim/spread.c tests/sim/spread.h \
	tests/sim/steps.c tests/sim/steps.h \
	tests/sim/story.c tests/sim/story.h \
	tests/sim/trials.c tests/sim/trials.h \
	tests/sim/users.c tests/sim/users.h \
	tests/sim/workload.c tests/sim/workload.h \
	tests/sim/world.c tests/sim/world.h
tests_sim_shale_sim_LDADD = libengine.a libutil.la $(ISAL_LIBS) $(CRYPTO_LIBS) $(CODEC_LIBS)

SEEDS = 1-200
SOAK = 10000

.PHONY: check-sim soak check-mutants
check-sim: tests/sim/shale-sim$(EXEEXT)
	tests/sim/shale-sim $(SIM_FLAGS) $(SEEDS)

soak: tests/sim/shale-sim$(EXEEXT)
	tests/sim/shale-sim $(SIM_FLAGS) --soak $(SOAK)

check-mutants: tests/sim/shale-sim$(EXEEXT)
	$(srcdir)/tests/mutants/mutate --build .
