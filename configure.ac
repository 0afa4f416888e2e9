AC_INIT([shale], [0.1.0])
AC_CONFIG_SRCDIR([src/pool/pool.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([m4])
AM_INIT_AUTOMAKE([foreign subdir-objects -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
LT_INIT([disable-static])

PKG_CHECK_MODULES([ISAL], [libisal])
PKG_CHECK_MODULES([URING], [liburing])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
