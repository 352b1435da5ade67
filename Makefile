# The project's tasks. Each installs the Debian packages that it lacks, and says so.
#
#   make               build target/release/opticache
#   make demo          read a simulated slow drive through a mount, twice, and print the times
#   make demo-site     two machines on one site, the second with no drive; then two that write one share
#   make test          unit tests, and the real binary on real mounts; ARGS filters by name
#   make test-drive    an ATAPI and a USB drive in a virtual machine; ARGS names scenarios
#   make test-crate    install the packaged crate without its default features, and use it
#   make check-drive   try a physical drive, DRIVE=/dev/sr0, and print a report
#   make conformance   compare each image in DISCS with the listing beside it
#   make bench         the benchmark; ARGS=--help lists its parts
#   make torture       the long versions of the tests that crash, damage and load the cache
#   make fuzz          each fuzz target for FUZZ_SECONDS
#   make mutants       break the code on purpose, and see whether the tests notice; ARGS names areas
#   make lint          formatting, clippy, shellcheck, ruff, mypy and the dependencies' licences
#
# The tests of sites start SeaweedFS, which is installed into .tools; OPTICACHE_WEED names another
# copy. These variables make `cargo test --test site` use a server that is already running:
#
#   OPTICACHE_TEST_S3_ENDPOINT        http://HOST:PORT; the relay that injects faults has no TLS
#   OPTICACHE_TEST_S3_BUCKET          an existing bucket; the tests leave objects under test-*/
#   OPTICACHE_TEST_S3_KEY             ID:SECRET, to read, list, write and delete
#   OPTICACHE_TEST_S3_READ_ONLY_KEY   ID:SECRET, to read and list
#   OPTICACHE_TEST_S3_REGION          if it is not us-east-1
#   OPTICACHE_TEST_S3_UNCONDITIONAL   set it if the server ignores If-None-Match, as Garage does

CARGO ?= cargo
DRIVE ?= /dev/sr0
MUTANTS_ONE_IN ?= 16
FUZZ_SECONDS ?= 600

DEMO_PACKAGES = fuse3 xorriso
ETCD_PACKAGES = etcd-server etcd-client openssl
TEST_PACKAGES = $(DEMO_PACKAGES) genisoimage udftools erofs-utils squashfs-tools attr acl mandoc \
	e2fsprogs systemd lintian sqlite3 rsync git xz-utils sshfs openssh-sftp-server flac mame-tools zstd \
	python3 $(ETCD_PACKAGES)
TEST_TOOLS = libacl1-dev crate:fsx@0.3.2 crate:pjdfstest@0.2.2 own:seaweedfs
DRIVE_PACKAGES = $(DEMO_PACKAGES) genisoimage udftools dosfstools exfatprogs grub-rescue-pc \
	systemd procps qemu-system-x86 busybox-static cpio kmod xz-utils zstd binutils python3 sg3-utils eject \
	udev dbus udisks2 gvfs libglib2.0-bin cdparanoia cdrdao vcdimager ffmpeg nfs-kernel-server etcd-server
BENCH_PACKAGES = $(DEMO_PACKAGES) erofs-utils rclone sshfs openssh-sftp-server mame-tools $(ETCD_PACKAGES)
LINT_TOOLS = shellcheck python3-venv pip:ruff==0.17.5 pip:mypy==2.4.1

SCRIPTS = .ci/run $(shell grep -rlE '^\#!/bin/(ba)?sh|^\# shellcheck shell=' tools tests packaging fuzz/run fuzz/seed fuzz/seeds)
PYTHON = packaging/licences tests/drive/usb_drive tests/drive/coherence.py

# Loop devices and other users need root. Only the test programs get it, not the compiler.
ifneq ($(shell id -u),0)
AS_ROOT = --config 'target."cfg(unix)".runner = ["sudo", "-E", "env", "PATH=$(PATH):/usr/sbin:/sbin"]'
endif

.PHONY: all demo demo-site test test-drive test-crate check-drive conformance bench torture fuzz mutants lint

all:
	$(CARGO) build --release --locked

demo:
	@tools/need $(DEMO_PACKAGES)
	$(CARGO) bench --bench demo

demo-site:
	@tools/need $(DEMO_PACKAGES) $(ETCD_PACKAGES) own:seaweedfs
	$(CARGO) bench --bench demo_site

# The package's test reads the metadata as root, who must not be the one to download it into your home.
test:
	@tools/need $(TEST_PACKAGES) $(TEST_TOOLS)
	@$(CARGO) metadata --format-version 1 --filter-platform host-tuple >/dev/null
	$(CARGO) $(AS_ROOT) test --no-fail-fast -- $(ARGS)

# Naming a test selects the features that `make test` builds with, so nothing is compiled twice.
test-drive:
	@tools/need $(DRIVE_PACKAGES)
	$(CARGO) build --bin opticache --test mount
	tests/drive/run $(or $(CARGO_TARGET_DIR),target)/debug/opticache $(ARGS)

test-crate:
	@tools/need $(DEMO_PACKAGES)
	tests/crate $(TARGET_DIR)

check-drive:
	@tools/need fuse3 cdparanoia
	@$(MAKE) --silent "$(BINARY)"
	@OPTICACHE="$(BINARY)" tools/check-drive "$(DRIVE)"

conformance:
	$(if $(DISCS),,$(error name a folder of images and their listings: make conformance DISCS=FOLDER))
	@tools/need fuse3 xz-utils
	$(CARGO) test --test conformance -- $(abspath $(DISCS))

bench:
	@tools/need $(BENCH_PACKAGES) own:seaweedfs
	$(CARGO) $(AS_ROOT) bench --bench speed -- $(ARGS)

torture:
	@tools/need $(TEST_PACKAGES) $(TEST_TOOLS)
	OPTICACHE_TORTURE=1 $(CARGO) $(AS_ROOT) test --release --no-fail-fast -- --nocapture $(or $(ARGS),torture)

fuzz:
	@tools/need xorriso genisoimage udftools flac mame-tools zstd g++ crate:cargo-fuzz
	fuzz/run $(FUZZ_SECONDS) $(ARGS)

mutants:
	@tools/need $(TEST_PACKAGES) $(TEST_TOOLS) crate:cargo-mutants@27.1.0 crate:cargo-nextest
	tests/mutants/run $(MUTANTS_ONE_IN) $(ARGS)

lint:
	@tools/need $(LINT_TOOLS)
	$(CARGO) fmt --check
	$(CARGO) clippy --all-targets -- -D warnings
	$(CARGO) clippy --no-default-features -- -D warnings
	$(CARGO) fmt --check --manifest-path fuzz/Cargo.toml
	$(CARGO) clippy --manifest-path fuzz/Cargo.toml --locked --no-default-features --target-dir target -- -D warnings
	shellcheck --external-sources $(SCRIPTS)
	.venv/bin/ruff format --check $(PYTHON)
	.venv/bin/ruff check $(PYTHON)
	.venv/bin/mypy --strict $(PYTHON)
	PYTHONPATH=packaging python3 -B -m licences check

-include packaging/install.mk
