noinst_LTLIBRARIES += libexport.la
libexport_la_SOURCES = src/export/export.h
