unit_DATA = contrib/shaled.service
dist_unit_DATA = contrib/shale-device@.target
dist_udevrules_DATA = contrib/59-shale.rules
dist_doc_DATA = README.md contrib/shale.conf

contrib/shaled.service: contrib/shaled.service.in Makefile
	$(AM_V_GEN)$(MKDIR_P) $(@D) && sed 's|@sbindir[@]|$(sbindir)|g' $< >$@

CLEANFILES += contrib/shaled.service
EXTRA_DIST += contrib/shaled.service.in contrib/install-packages contrib/packages contrib/quickstart
