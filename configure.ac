AC_INIT([shale], [0.2.0])
AC_CONFIG_SRCDIR([src/pool/pool.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([m4])
AM_INIT_AUTOMAKE([foreign subdir-objects -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_SYS_LARGEFILE
AM_PROG_AR
AC_SUBST([ARFLAGS], [cr])
AR_FLAGS=cr
AC_PROG_RANLIB
LT_INIT([disable-static])

dnl The oldest that are tested, which are Debian 12's.
PKG_CHECK_MODULES([ISAL], [libisal >= 2.30])
PKG_CHECK_MODULES([CRYPTO], [libcrypto >= 3.0])
PKG_CHECK_MODULES([CODEC], [liblz4 >= 1.9.4 libzstd >= 1.5.4])
PKG_CHECK_MODULES([URING], [liburing >= 2.3])
PKG_CHECK_MODULES([ZBD], [libzbd >= 2.0.4])
PKG_CHECK_MODULES([NVME], [libnvme >= 1.3])
PKG_CHECK_MODULES([BLKID], [blkid >= 2.38])
PKG_CHECK_MODULES([UDEV], [libudev >= 252])

PKG_CHECK_MODULES([JSON], [json-c >= 0.16])
PKG_CHECK_MODULES([SMARTCOLS], [smartcols >= 2.38])
PKG_CHECK_MODULES([INIH], [inih >= 55])
PKG_CHECK_MODULES([SYSTEMD], [libsystemd >= 252])
PKG_CHECK_MODULES([UUID], [uuid >= 2.38])
PKG_CHECK_MODULES([NETLINK], [libnl-genl-3.0 >= 3.7])

PKG_CHECK_MODULES([CSI], [libnghttp2 >= 1.52 libprotobuf-c >= 1.4 mount >= 2.38 blkid])
AC_CHECK_PROG([PROTOC_C], [protoc-c], [protoc-c])
AS_IF([test -z "$PROTOC_C"], [AC_MSG_ERROR([shale-csi needs protoc-c, the compiler of protobuf-c])])

AC_CHECK_HEADER([linux/ublk_cmd.h], [], [AC_MSG_ERROR([Shale needs the headers of Linux 6.1 or later])])

dnl Only the tests need these.
PKG_CHECK_MODULES([CMOCKA], [cmocka], [], [AC_MSG_WARN([make check needs cmocka])])
PKG_CHECK_MODULES([NBD], [libnbd], [], [AC_MSG_WARN([make check needs libnbd])])
PKG_CHECK_MODULES([FUSE], [fuse3], [], [AC_MSG_WARN([make check needs libfuse3])])

AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat warnings as errors])])
AS_IF([test "$enable_werror" = yes], [AC_SUBST([WERROR_CFLAGS], [-Werror])])

AC_ARG_ENABLE([sanitizers], [AS_HELP_STRING([--enable-sanitizers], [build with ASan and UBSan])])
AS_IF([test "$enable_sanitizers" = yes],
      [CFLAGS="$CFLAGS -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer"])

AC_ARG_WITH([unitdir], [AS_HELP_STRING([--with-unitdir=DIR], [where systemd units go])],
	    [unitdir=$withval], [unitdir='${prefix}/lib/systemd/system'])
AC_ARG_WITH([udevrulesdir], [AS_HELP_STRING([--with-udevrulesdir=DIR], [where udev rules go])],
	    [udevrulesdir=$withval], [udevrulesdir='${prefix}/lib/udev/rules.d'])
AC_SUBST([unitdir])
AC_SUBST([udevrulesdir])

AC_CONFIG_FILES([Makefile src/client/shale.pc])
AC_OUTPUT
