# make opendss   install OpenDSS, against which the tests check three-phase flow; they skip without it

OPENDSS_PACKAGES := OpenDSSDirect.py==0.9.4 dss-python==0.15.7

.PHONY: opendss
opendss: build/opendss/installed

# Not under $(BUILD), so that the sanitizer build's tests find the same one.
build/opendss/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet $(OPENDSS_PACKAGES)
	@touch $@
