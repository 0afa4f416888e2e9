libutil_la_SOURCES = src/util/base.h src/util/list.h \
	src/util/error.c src/util/error.h \
	src/util/log.c src/util/log.h
