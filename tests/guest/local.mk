check_PROGRAMS += tests/guest/scan
