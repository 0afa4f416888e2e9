# All but the host and libshale, which the fuzzer stands in for.
noinst_LIBRARIES += libcsi.a
libcsi_a_SOURCES = \
	csi/grpc/http2.c csi/grpc/http2.h \
	csi/grpc/rpc.c csi/grpc/rpc.h \
	csi/grpc/screen.c csi/grpc/screen.h \
	csi/grpc/server.c csi/grpc/server.h \
	csi/services/capacity.c \
	csi/services/controller.c \
	csi/services/create.c \
	csi/services/extents.c \
	csi/services/identity.c \
	csi/services/lists.c \
	csi/services/node.c \
	csi/services/publish.c \
	csi/services/services.c csi/services/services.h \
	csi/services/snapshots.c \
	csi/volumes/access.c csi/volumes/access.h \
	csi/volumes/claims.c csi/volumes/claims.h \
	csi/volumes/contents.c csi/volumes/contents.h \
	csi/volumes/describe.c csi/volumes/describe.h \
	csi/volumes/driver.c csi/volumes/driver.h \
	csi/volumes/ids.c csi/volumes/ids.h \
	csi/volumes/keys.c csi/volumes/keys.h \
	csi/volumes/owned.c csi/volumes/owned.h \
	csi/volumes/parameters.c csi/volumes/parameters.h \
	csi/volumes/staging.c csi/volumes/staging.h \
	csi/volumes/usage.c csi/volumes/usage.h
nodist_libcsi_a_SOURCES = csi/csi.pb-c.c csi/csi.pb-c.h
csi_cppflags = -I$(top_srcdir) -I$(abs_builddir) $(CSI_CFLAGS)
libcsi_a_CPPFLAGS = $(AM_CPPFLAGS) $(csi_cppflags)
LINT_CPPFLAGS += $(csi_cppflags)

sbin_PROGRAMS += shale-csi
shale_csi_SOURCES = csi/main.c \
	csi/host/blockdev.c csi/host/blockdev.h \
	csi/host/filesystem.c csi/host/filesystem.h \
	csi/host/mounts.c csi/host/mounts.h
shale_csi_CPPFLAGS = $(libcsi_a_CPPFLAGS)
shale_csi_LDADD = libcsi.a libshale.la $(parser_libraries) libutil.la $(CSI_LIBS) $(CRYPTO_LIBS)

manifestsdir = $(datadir)/shale-csi
dist_manifests_DATA = contrib/kubernetes/classes.yaml contrib/kubernetes/driver.yaml

$(libcsi_a_OBJECTS): csi/csi.pb-c.h
%.pb-c.c %.pb-c.h: %.proto
	$(AM_V_GEN)$(MKDIR_P) $(@D) && $(PROTOC_C) --proto_path=$(<D) --c_out=$(@D) $<

CLEANFILES += $(nodist_libcsi_a_SOURCES)
EXTRA_DIST += csi/csi.proto
