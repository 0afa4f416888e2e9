# tests/unit/NAME is built from NAME.c and LDADD, unless it sets its own _SOURCES or _LDADD.
LDADD = libcore.la $(CMOCKA_LIBS)

unit_tests =

check_PROGRAMS += $(unit_tests)
TESTS += $(unit_tests)
