# make wheel          a wheel in build/wheel, with the program and every library that it needs
# make python-extras  install Gymnasium, pandas, ocpp and websockets, with which the package is
#                     tested and its types are checked; those tests skip without them
# make bench-python   least laxity in Python beside ACN-Sim, and the environment beside EV2Gym

# Not under $(BUILD), so that the sanitizer build's tests find the same one.
EXTRAS := build/python-extras
EXTRAS_PACKAGES := gymnasium==1.4.0 numpy==2.4.6 pandas==2.3.3 scipy==1.17.1 mypy==1.11.2 \
                   pytest==8.3.5 ocpp==2.1.0 websockets==17.4

.PHONY: wheel python-extras python-types bench-python bench-laxity bench-environment
python-extras: $(EXTRAS)/installed

$(EXTRAS)/installed: mk/python.mk
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet $(EXTRAS_PACKAGES)
	@touch $@

lint: python-types
python-types: $(EXTRAS)/installed
	$(EXTRAS)/bin/mypy python setup.py

build/wheel-tools/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet auditwheel==6.8.2 patchelf==0.19.3.0
	@touch $@

# auditwheel copies in the libraries that a Linux system need not have, and tags the wheel with the
# oldest C library that will do.
wheel:
	@tools/packages install build python
	@$(MAKE) --no-print-directory -s build/wheel-tools/installed
	rm -rf build/wheel build/plain-wheel
	build/wheel-tools/bin/pip wheel --quiet --no-deps --wheel-dir build/plain-wheel .
	PATH='$(abspath build/wheel-tools/bin)':"$$PATH" \
	    auditwheel repair --wheel-dir build/wheel build/plain-wheel/*.whl 2>build/wheel.log || \
	    { cat build/wheel.log; exit 1; }
	@ls build/wheel/*.whl

# EV2Gym imports more than it declares.
build/ev2gym/installed: | bench-tools
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet ev2gym==2.0.0 pandapower numba psutil multicopula pytest
	@touch $@

bench: bench-python
bench-python: bench-laxity bench-environment
bench-laxity: $(BUILD)/gridparley build/run-peers/installed
	GP_BUILD=$(BUILD) GRIDPARLEY_PYTHON=$(PYTHON) build/run-peers/bin/python tests/bench/month.py \
	    python/gridparley/examples/laxity.py
bench-environment: $(BUILD)/gridparley build/ev2gym/installed
	GRIDPARLEY_PROGRAM=$(abspath $<) PYTHONPATH=$(abspath python) build/ev2gym/bin/python tests/bench/environment.py
