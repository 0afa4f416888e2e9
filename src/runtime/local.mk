libengine_a_SOURCES += src/runtime/platform.h \
	src/runtime/sort.c src/runtime/sort.h \
	src/runtime/task.c src/runtime/task.h \
	src/runtime/timer.c src/runtime/timer.h \
	src/runtime/wait.c src/runtime/wait.h
libhost_a_SOURCES += src/runtime/platform.c \
	src/runtime/loop.c src/runtime/loop.h \
	src/runtime/mapping.c src/runtime/mapping.h \
	src/runtime/offload.c src/runtime/offload.h
