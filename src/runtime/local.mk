libengine_a_SOURCES += src/runtime/platform.h \
	src/runtime/side_table.c src/runtime/side_table.h \
	src/runtime/sort.c src/runtime/sort.h \
	src/runtime/strand.h \
	src/runtime/task.c src/runtime/task.h \
	src/runtime/timer.c src/runtime/timer.h \
	src/runtime/wait.c src/runtime/wait.h \
	src/runtime/work.h
libhost_a_SOURCES += src/runtime/platform.c \
	src/runtime/governor.c src/runtime/governor.h \
	src/runtime/heap.c src/runtime/heap.h \
	src/runtime/hold.c src/runtime/hold.h \
	src/runtime/loop.c src/runtime/loop.h src/runtime/loop_state.h \
	src/runtime/mailbox.c src/runtime/mailbox.h \
	src/runtime/mapping.c src/runtime/mapping.h \
	src/runtime/message.c \
	src/runtime/named_turn.c src/runtime/named_turn.h \
	src/runtime/offload.c src/runtime/offload.h \
	src/runtime/ring.c src/runtime/ring.h \
	src/runtime/spin.c src/runtime/spin.h \
	src/runtime/spread.c \
	src/runtime/thread.c src/runtime/thread.h \
	src/runtime/workers.c src/runtime/workers.h
