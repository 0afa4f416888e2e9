libutil_la_SOURCES = src/util/base.h src/util/cold_copy.h src/util/list.h \
	src/util/cache.c src/util/cache.h \
	src/util/error.c src/util/error.h \
	src/util/log.c src/util/log.h
libutil_la_SOURCES += src/util/files.c src/util/files.h \
	src/util/machine.c src/util/machine.h \
	src/util/keep.c src/util/keep.h \
	src/util/paths.c src/util/paths.h \
	src/util/secret.c src/util/secret.h \
	src/util/text.c src/util/text.h \
	src/util/units.c src/util/units.h
