libengine_la_SOURCES += src/format/limits.h src/volume/request.h src/pool/pool.h src/pool/offline.h
