unit_DATA = contrib/shaled.service contrib/shale-release.service contrib/shale-scrub@.service
unit_DATA += contrib/shale-replicate@.service
dist_unit_DATA = contrib/shale.target contrib/shale-device@.target contrib/shale-scrub@.timer
dist_unit_DATA += contrib/shale-replicate@.timer
dist_udevrules_DATA = contrib/59-shale.rules
udevrules_DATA = contrib/90-shale.rules
dist_pkglibexec_SCRIPTS = contrib/shale-release
dist_sbin_SCRIPTS = contrib/shale-rebuild
dist_doc_DATA = README.md

pkglibexec_PROGRAMS = shale-udev
shale_udev_SOURCES = contrib/shale-udev.c
shale_udev_LDADD = $(core_libraries) $(UUID_LIBS)

guidesdir = $(docdir)/docs
guides_DATA = $(wildcard $(srcdir)/docs/*.md)
examplesdir = $(docdir)/examples
dist_examples_DATA = contrib/example.c contrib/shale.conf contrib/shale-alerts.yml

bashcompletiondir = $(datadir)/bash-completion/completions
dist_bashcompletion_DATA = contrib/completion/shale contrib/completion/shale-csi
zshcompletiondir = $(datadir)/zsh/site-functions
dist_zshcompletion_DATA = contrib/completion/_shale

$(unit_DATA) $(udevrules_DATA): %: %.in Makefile
	$(AM_V_GEN)$(MKDIR_P) $(@D) && \
		sed -e 's|@sbindir[@]|$(sbindir)|g; s|@bindir[@]|$(bindir)|g' \
			-e 's|@pkglibexecdir[@]|$(pkglibexecdir)|g' $< >$@

CLEANFILES += $(unit_DATA) $(udevrules_DATA)
