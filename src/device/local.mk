libengine_la_SOURCES += src/device/device.c src/device/device.h
libhost_la_SOURCES += src/device/open.h src/device/scan.h
