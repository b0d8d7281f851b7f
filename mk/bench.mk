# make bench-flow   power flow beside power-grid-model and OpenDSS
# make bench-sph    the schedule builder's J and time

PEERS := build/peers

$(PEERS)/bin/pip:
	$(PYTHON) -m venv $(PEERS)

$(PEERS)/flow.installed: | $(PEERS)/bin/pip
	$(PEERS)/bin/pip install --quiet power-grid-model==1.12.110 $(OPENDSS_PACKAGES)
	@touch $@

$(BUILD)/tests/bench/%: $(BUILD)/objects/tests/bench/%.o $(LIBRARY)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) $^ $(LIBRARIES) -o $@

.PHONY: bench bench-flow
bench: bench-flow
bench-flow: $(BUILD)/tests/bench/flow_driver $(PEERS)/flow.installed
	$(PEERS)/bin/python tests/bench/flow.py $<

.PHONY: bench-sph
bench: bench-sph
bench-sph: $(BUILD)/gridparley
	GP_BUILD=$(BUILD) $(PYTHON) tests/bench/sph.py
