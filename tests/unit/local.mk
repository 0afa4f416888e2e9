# tests/unit/NAME is built from NAME.c and LDADD, unless it sets its own _SOURCES or _LDADD.
LDADD = $(core_libraries) $(CMOCKA_LIBS)

unit_tests =
unit_tests += tests/unit/runtime tests/unit/spin tests/unit/device tests/unit/image
unit_tests += tests/unit/strands tests/unit/governor tests/unit/machine
EXTRA_DIST += tests/unit/in_loop.h tests/unit/device_helpers.h tests/unit/pool_helpers.h
unit_tests += tests/unit/units tests/unit/leaf tests/unit/erasure tests/unit/steering
unit_tests += tests/unit/workers tests/unit/fairness tests/unit/record tests/unit/segment
unit_tests += tests/unit/damage tests/unit/priorities tests/unit/shortfall tests/unit/capacity
unit_tests += tests/unit/scheduler tests/unit/extension tests/unit/growth tests/unit/identity
unit_tests += tests/unit/zones tests/unit/turns tests/unit/catalog tests/unit/keep
unit_tests += tests/unit/batches
unit_tests += tests/unit/encryption tests/unit/hints
unit_tests += tests/unit/map
tests_unit_map_SOURCES = tests/unit/map.c tests/unit/map_audit.c tests/unit/map_audit.h \
	tests/unit/map_model.c tests/unit/map_model.h tests/unit/map_store.c tests/unit/map_store.h
unit_tests += tests/unit/nbd tests/unit/vhost
tests_unit_nbd_SOURCES = tests/unit/nbd.c $(export_mock_sources)
tests_unit_nbd_LDADD = $(export_libraries) $(LDADD)
tests_unit_vhost_SOURCES = tests/unit/vhost.c $(export_mock_sources)
tests_unit_vhost_LDADD = $(export_libraries) $(LDADD)

check_PROGRAMS += $(unit_tests)
TESTS += $(unit_tests)
