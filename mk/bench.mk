# make bench        every benchmark, one after another
# make bench-flow   power flow beside power-grid-model and OpenDSS
# make bench-market a day-ahead market beside CVXPY
# make bench-sph    the schedule builder's J and time

PEERS := build/peers

.PHONY: bench-tools
bench-tools:
	@tools/packages install build test bench

$(PEERS)/bin/pip: | bench-tools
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
bench-sph: $(BUILD)/gridparley | bench-tools
	GP_BUILD=$(BUILD) $(PYTHON) tests/bench/sph.py

$(PEERS)/market.installed: | $(PEERS)/bin/pip
	$(PEERS)/bin/pip install --quiet cvxpy==1.9.4 clarabel==0.11.1 osqp==1.1.3 scs==3.4.0 \
		highspy==1.16.1
	@touch $@

.PHONY: bench-market
bench: bench-market
bench-market: $(BUILD)/gridparley $(PEERS)/market.installed
	$(PEERS)/bin/python tests/bench/market.py $<
