fuzz_sources = tests/fuzz/targets.c tests/fuzz/targets.h tests/fuzz/format.c tests/fuzz/daemon.c
fuzz_sources += tests/fuzz/compression.c
fuzz_sources += tests/fuzz/stream.c tests/fuzz/export.c $(export_mock_sources)
fuzz_libraries = libcsi_fuzz.a libcsi.a $(CSI_LIBS) $(parser_libraries) $(export_libraries) $(core_libraries)

check_LIBRARIES = libcsi_fuzz.a
libcsi_fuzz_a_SOURCES = tests/fuzz/csi.c tests/fuzz/csi_mock.c tests/fuzz/csi_mock.h
libcsi_fuzz_a_CPPFLAGS = $(libcsi_a_CPPFLAGS)

check_PROGRAMS += tests/fuzz/fuzz-replay
tests_fuzz_fuzz_replay_SOURCES = tests/fuzz/replay.c $(fuzz_sources)
tests_fuzz_fuzz_replay_LDADD = $(fuzz_libraries)

# Needs clang. tests/fuzz/run builds it.
EXTRA_PROGRAMS = tests/fuzz/fuzzer
tests_fuzz_fuzzer_SOURCES = $(fuzz_sources)
tests_fuzz_fuzzer_LDADD = $(fuzz_libraries)
tests_fuzz_fuzzer_LDFLAGS = $(AM_LDFLAGS) -Wc,-fsanitize=fuzzer
