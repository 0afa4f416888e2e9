AC_INIT([shale], [0.1.0])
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

PKG_CHECK_MODULES([ISAL], [libisal])
PKG_CHECK_MODULES([URING], [liburing])
PKG_CHECK_MODULES([ZBD], [libzbd])
PKG_CHECK_MODULES([NVME], [libnvme])
PKG_CHECK_MODULES([BLKID], [blkid])
PKG_CHECK_MODULES([UDEV], [libudev])

PKG_CHECK_MODULES([JSON], [json-c])
PKG_CHECK_MODULES([SMARTCOLS], [smartcols])
PKG_CHECK_MODULES([INIH], [inih])
PKG_CHECK_MODULES([SYSTEMD], [libsystemd])
PKG_CHECK_MODULES([UUID], [uuid])
PKG_CHECK_MODULES([NETLINK], [libnl-genl-3.0])

dnl Only the tests need these.
PKG_CHECK_MODULES([CMOCKA], [cmocka], [], [AC_MSG_WARN([make check needs cmocka])])
PKG_CHECK_MODULES([NBD], [libnbd], [], [AC_MSG_WARN([make check needs libnbd])])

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
