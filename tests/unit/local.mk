# tests/unit/NAME is built from NAME.c and LDADD, unless it sets its own _SOURCES or _LDADD.
LDADD = libcore.la $(CMOCKA_LIBS)

unit_tests =
unit_tests += tests/unit/runtime tests/unit/device tests/unit/image
EXTRA_DIST += tests/unit/in_loop.h tests/unit/device_helpers.h
unit_tests += tests/unit/units

check_PROGRAMS += $(unit_tests)
TESTS += $(unit_tests)
