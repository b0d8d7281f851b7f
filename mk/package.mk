# make install    into $(DESTDIR)$(PREFIX); `make uninstall` removes it
# make deb        a Debian package, in $(BUILD)/deb
# make image      a container image, from $(BASE); with WITH_OCPP=1 it can talk to real chargers

PREFIX ?= /usr/local
UNITDIR ?= $(PREFIX)/lib/systemd/system
BASE ?= debian:bookworm-slim
PYTHON_PACKAGES ?= python3-numpy
IMAGE ?= gridparley:$(VERSION)
SHARE = $(DESTDIR)$(PREFIX)/share
UNITS := $(subst deploy/systemd/,,$(wildcard deploy/systemd/*.service deploy/systemd/*.d/*.conf))

.PHONY: install uninstall deb image

$(BUILD)/gridparley.1: $(BUILD)/gridparley tools/manual
	tools/manual $< >$@

install: $(BUILD)/gridparley $(BUILD)/gridparley.1
	install -D $(BUILD)/gridparley '$(DESTDIR)$(PREFIX)/bin/gridparley'
	install -Dm644 $(BUILD)/gridparley.1 '$(SHARE)/man/man1/gridparley.1'
	install -Dm644 deploy/completion/gridparley.bash '$(SHARE)/bash-completion/completions/gridparley'
	install -Dm644 deploy/systemd/sysusers.conf '$(DESTDIR)$(PREFIX)/lib/sysusers.d/gridparley.conf'
	cd deploy && find scenarios systemd -type f -exec install -Dm644 {} '$(abspath $(SHARE))/gridparley/{}' \;
	chmod 755 '$(SHARE)/gridparley/systemd/install.sh'
	find proto python/gridparley -type f ! -name '*.pyc' -exec install -Dm644 {} '$(SHARE)/gridparley/{}' \;
	find README.md docs -type f -exec install -Dm644 {} '$(SHARE)/doc/gridparley/{}' \;
	for unit in $(UNITS); do install -Dm644 deploy/systemd/$$unit '$(DESTDIR)$(UNITDIR)'/$$unit || exit; done
	sed -i 's|^ExecStart=|&$(PREFIX)/bin/|' '$(DESTDIR)$(UNITDIR)/gridparley@.service'

uninstall:
	rm -rf '$(DESTDIR)$(PREFIX)/bin/gridparley' '$(SHARE)/gridparley' '$(SHARE)/doc/gridparley' \
	    '$(SHARE)/man/man1/gridparley.1' '$(SHARE)/bash-completion/completions/gridparley' \
	    '$(DESTDIR)$(PREFIX)/lib/sysusers.d/gridparley.conf' '$(DESTDIR)$(UNITDIR)'/gridparley@*

DEB_SOURCE = $(BUILD)/deb/gridparley-$(VERSION)
deb:
	@tools/packages install build deb
	rm -rf $(BUILD)/deb && mkdir -p $(DEB_SOURCE)
	cp -R Makefile README.md mk tools proto python common agents algorithms coordinator deploy docs deploy/debian $(DEB_SOURCE)
	cp LICENSE $(DEB_SOURCE)/debian/copyright
	printf 'gridparley (%s) unstable; urgency=medium\n\n  * Built from the source tree.\n\n -- %s  %s\n' \
	    $(VERSION) "$$(sed -n 's/^Maintainer: //p' deploy/debian/control)" "$$(date -R)" >$(DEB_SOURCE)/debian/changelog
	cd $(DEB_SOURCE) && env -u BUILD -u CFLAGS -u MAKEFLAGS -u STRICT dpkg-buildpackage --build=binary --no-sign --no-pre-clean
	@ls $(BUILD)/deb/gridparley_*.deb

image:
	docker build $(DOCKER_BUILD_FLAGS) --build-arg BASE=$(BASE) \
	    --build-arg PYTHON_PACKAGES='$(PYTHON_PACKAGES)' --build-arg WITH_OCPP='$(WITH_OCPP)' \
	    -t $(IMAGE) -f deploy/docker/Dockerfile .
