# Installing and packaging. The Makefile includes this.
#
#   make install     under PREFIX, staged in DESTDIR
#   make uninstall   stops the services, and removes all but an options file that was edited; caches stay too
#   make deb         builds a package in DEB_DIR

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
UNITDIR ?= $(PREFIX)/lib/systemd/system
RULESDIR ?= $(PREFIX)/lib/udev/rules.d
SCRIPTDIR ?= $(PREFIX)/lib/opticache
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
SCRIPT_FILES = \
	tools/check-drive:$(SCRIPTDIR)/check-drive \
	packaging/desktop/claim-drive:$(SCRIPTDIR)/claim-drive \
	packaging/desktop/list-mount:$(SCRIPTDIR)/list-mount \
	packaging/desktop/umount.opticache-eject:$(HELPERDIR)/umount.opticache-eject
# Files in which the directories are filled in.
TEMPLATE_FILES = \
	packaging/opticache@.service.in:$(UNITDIR)/opticache@.service \
	packaging/desktop/opticache-desktop@.service.in:$(UNITDIR)/opticache-desktop@.service \
	packaging/desktop/90-opticache.rules.in:$(RULESDIR)/90-opticache.rules
HELPER = $(DESTDIR)$(HELPERDIR)/mount.opticache
OPTIONS_FILE = $(DESTDIR)$(SYSCONFDIR)/opticache.conf
# They need the scripts to give their drives back.
STOP_SERVICES = ! test -d /run/systemd/system || systemctl stop 'opticache@*.service' 'opticache-desktop@*.service'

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
	set -e; for pair in $(SCRIPT_FILES); do \
		install -D -m 755 "$${pair%%:*}" "$(DESTDIR)$${pair#*:}"; \
	done
	set -e; for pair in $(TEMPLATE_FILES); do \
		sed -e 's|@BINDIR@|$(BINDIR)|' -e 's|@SCRIPTDIR@|$(SCRIPTDIR)|' -e 's|@SYSCONFDIR@|$(SYSCONFDIR)|' \
			"$${pair%%:*}" | install -D -m 644 /dev/stdin "$(DESTDIR)$${pair#*:}"; \
	done
	ln -sfn "$(BINDIR)/opticache" "$(HELPER)"
	test -e "$(OPTIONS_FILE)" || install -D -m 644 packaging/opticache.conf "$(OPTIONS_FILE)"

uninstall:
	$(if $(DESTDIR),,$(if $(SYSTEM_WIDE),$(STOP_SERVICES)))
	rm -f "$(DESTDIR)$(BINDIR)/opticache" "$(HELPER)"
	set -e; for pair in $(PLAIN_FILES) $(SCRIPT_FILES) $(TEMPLATE_FILES); do rm -f "$(DESTDIR)$${pair#*:}"; done
	! test -d "$(DESTDIR)$(SCRIPTDIR)" || rmdir --ignore-fail-on-non-empty "$(DESTDIR)$(SCRIPTDIR)"
	! cmp -s packaging/opticache.conf "$(OPTIONS_FILE)" || rm "$(OPTIONS_FILE)"

deb: $(BINARY)
	@tools/need dpkg-dev python3
	packaging/deb/build "$(BINARY)" "$(DEB_DIR)"
