libengine_la_SOURCES += \
	src/format/block.c src/format/block.h \
	src/format/bytes.h \
	src/format/catalog.c src/format/catalog.h \
	src/format/codec.c src/format/codec.h \
	src/format/label.c src/format/label.h \
	src/format/limits.h \
	src/format/location.h \
	src/format/manifest.c src/format/manifest.h \
	src/format/page.c src/format/page.h \
	src/format/record.c src/format/record.h \
	src/format/root.c src/format/root.h \
	src/format/shape.c src/format/shape.h

libengine_la_SOURCES += \
	src/volume/request.h

libengine_la_SOURCES += \
	src/pool/offline.h \
	src/pool/pool.h
