# Installing and packaging. The Makefile includes this.
#
#   make install     under PREFIX, staged in DESTDIR
#   make uninstall   removes all but an options file that was edited; caches stay too
#   make deb         builds a package in DEB_DIR

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
UNITDIR ?= $(PREFIX)/lib/systemd/system
ZSHDIR ?= $(DATADIR)/zsh/site-functions

# mount(8) looks for helpers in /sbin alone, whatever the prefix.
SYSTEM_WIDE = $(filter /usr /usr/local,$(PREFIX))
HELPERDIR ?= $(if $(SYSTEM_WIDE),/sbin,$(PREFIX)/sbin)
SYSCONFDIR ?= $(if $(SYSTEM_WIDE),/etc,$(PREFIX)/etc)

TARGET_DIR = $(or $(CARGO_TARGET_DIR),target)
BINARY ?= $(TARGET_DIR)/release/opticache
DEB_DIR ?= $(TARGET_DIR)/deb

# Files that are installed as they are: SOURCE:DESTINATION.
PLAIN_FILES = \
	man/opticache.1:$(MANDIR)/man1/opticache.1 \
	man/mount.opticache.8:$(MANDIR)/man8/mount.opticache.8 \
	packaging/completions/opticache.bash:$(DATADIR)/bash-completion/completions/opticache \
	packaging/completions/opticache.fish:$(DATADIR)/fish/vendor_completions.d/opticache.fish \
	packaging/completions/opticache.zsh:$(ZSHDIR)/_opticache
UNIT = $(DESTDIR)$(UNITDIR)/opticache@.service
HELPER = $(DESTDIR)$(HELPERDIR)/mount.opticache
OPTIONS_FILE = $(DESTDIR)$(SYSCONFDIR)/opticache.conf

.PHONY: install uninstall deb

# A rule for the file, so that `make && sudo make install` does not need cargo as root.
$(TARGET_DIR)/release/opticache: Cargo.toml Cargo.lock $(shell find src -name '*.rs')
	$(CARGO) build --release --locked
	@touch $@

install: $(BINARY)
	install -D -m 755 "$(BINARY)" "$(DESTDIR)$(BINDIR)/opticache"
	set -e; for pair in $(PLAIN_FILES); do \
		install -D -m 644 "$${pair%%:*}" "$(DESTDIR)$${pair#*:}"; \
	done
	umask 022 && mkdir -p "$(DESTDIR)$(HELPERDIR)"
	ln -sfn "$(BINDIR)/opticache" "$(HELPER)"
	sed -e 's|@BINDIR@|$(BINDIR)|' -e 's|@SYSCONFDIR@|$(SYSCONFDIR)|' \
		packaging/opticache@.service.in | install -D -m 644 /dev/stdin "$(UNIT)"
	test -e "$(OPTIONS_FILE)" || install -D -m 644 packaging/opticache.conf "$(OPTIONS_FILE)"

uninstall:
	rm -f "$(DESTDIR)$(BINDIR)/opticache" "$(HELPER)" "$(UNIT)"
	set -e; for pair in $(PLAIN_FILES); do rm -f "$(DESTDIR)$${pair#*:}"; done
	! cmp -s packaging/opticache.conf "$(OPTIONS_FILE)" || rm "$(OPTIONS_FILE)"

deb: $(BINARY)
	@tools/need dpkg-dev
	packaging/deb/build "$(BINARY)" "$(DEB_DIR)"
