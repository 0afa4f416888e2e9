libengine_a_SOURCES += src/device/device.c src/device/device.h
libhost_a_SOURCES += src/device/geometry.h \
	src/device/channel.c src/device/channel.h \
	src/device/contents.c \
	src/device/drive.c \
	src/device/drive_probe.c src/device/drive_probe.h \
	src/device/hidden.c \
	src/device/host.c src/device/host.h \
	src/device/identity.c src/device/identity.h \
	src/device/image.c \
	src/device/image_create.c \
	src/device/image_header.c src/device/image_header.h \
	src/device/image_zones.c src/device/image_zones.h \
	src/device/lock.c src/device/lock.h \
	src/device/monitor.c \
	src/device/nvme.c src/device/nvme.h \
	src/device/open.c src/device/open.h \
	src/device/other_paths.c src/device/other_paths.h \
	src/device/passthrough.c src/device/passthrough.h \
	src/device/scan.c src/device/scan.h \
	src/device/signature.c src/device/signature.h \
	src/device/sysfs.c src/device/sysfs.h \
	src/device/watch.c src/device/watch.h \
	src/device/zoned.c src/device/zoned.h
