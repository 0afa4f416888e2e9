unit_DATA = contrib/shaled.service contrib/shale-scrub@.service
dist_unit_DATA = contrib/shale-device@.target contrib/shale-scrub@.timer
dist_udevrules_DATA = contrib/59-shale.rules
dist_sbin_SCRIPTS = contrib/shale-rebuild
dist_doc_DATA = README.md contrib/shale.conf

$(unit_DATA): %: %.in Makefile
	$(AM_V_GEN)$(MKDIR_P) $(@D) && \
		sed 's|@sbindir[@]|$(sbindir)|g; s|@bindir[@]|$(bindir)|g' $< >$@

CLEANFILES += $(unit_DATA)
EXTRA_DIST += $(unit_DATA:=.in) contrib/install-packages contrib/packages contrib/quickstart
