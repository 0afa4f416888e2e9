libengine_la_SOURCES += src/runtime/platform.h \
	src/runtime/task.c src/runtime/task.h \
	src/runtime/timer.c src/runtime/timer.h \
	src/runtime/wait.c src/runtime/wait.h
libhost_la_SOURCES += src/runtime/loop.h
