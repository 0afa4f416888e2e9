unit_DATA = contrib/shaled.service contrib/shale-scrub@.service
unit_DATA += contrib/shale-replicate@.service
dist_unit_DATA = contrib/shale-device@.target contrib/shale-scrub@.timer
dist_unit_DATA += contrib/shale-replicate@.timer
dist_udevrules_DATA = contrib/59-shale.rules
dist_sbin_SCRIPTS = contrib/shale-rebuild
dist_doc_DATA = README.md

guidesdir = $(docdir)/docs
guides_DATA = $(wildcard $(srcdir)/docs/*.md)
examplesdir = $(docdir)/examples
dist_examples_DATA = contrib/example.c contrib/shale.conf contrib/shale-alerts.yml

bashcompletiondir = $(datadir)/bash-completion/completions
dist_bashcompletion_DATA = contrib/completion/shale
zshcompletiondir = $(datadir)/zsh/site-functions
dist_zshcompletion_DATA = contrib/completion/_shale

$(unit_DATA): %: %.in Makefile
	$(AM_V_GEN)$(MKDIR_P) $(@D) && \
		sed 's|@sbindir[@]|$(sbindir)|g; s|@bindir[@]|$(bindir)|g' $< >$@

CLEANFILES += $(unit_DATA)
