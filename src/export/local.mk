noinst_LIBRARIES += libexport.a
libexport_a_CPPFLAGS = $(AM_CPPFLAGS) $(NETLINK_CFLAGS)
export_libraries = libexport.a $(NETLINK_LIBS) $(UUID_LIBS)
LINT_CPPFLAGS += $(NETLINK_CFLAGS)
libexport_a_SOURCES = \
	src/export/attach.c src/export/attach.h src/export/buffer.c src/export/buffer.h \
	src/export/export.c src/export/export.h src/export/host.c src/export/host.h \
	src/export/holders.c src/export/holders.h \
	src/export/ledger.c src/export/ledger.h src/export/listener.c src/export/listener.h \
	src/export/nbd/command.c src/export/nbd/command.h \
	src/export/nbd/context.c src/export/nbd/context.h src/export/nbd/handshake.c \
	src/export/nbd/handshake.h src/export/nbd/kernel_route.c src/export/nbd/loop_route.c \
	src/export/nbd/protocol.h src/export/nbd/server.c src/export/nbd/server.h \
	src/export/nbd/session.c src/export/nbd/session.h src/export/published.c \
	src/export/published.h src/export/route.c src/export/route.h src/export/ublk/control.c \
	src/export/ublk/control.h src/export/ublk/queues.c src/export/ublk/queues.h \
	src/export/ublk/route.c src/export/vhost/block.c src/export/vhost/block.h \
	src/export/vhost/device.c src/export/vhost/device.h src/export/vhost/memory.c \
	src/export/vhost/memory.h src/export/vhost/message.h src/export/vhost/ring.c \
	src/export/vhost/ring.h src/export/vhost/route.c src/export/vhost/wire.c \
	src/export/vhost/wire.h
