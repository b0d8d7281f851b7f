# make bench-lockstep    steps a second, beside HELICS and bare ZeroMQ
# make bench-month       a month under llf, beside ACN-Sim
# make bench-feeders     the schemes on utility feeders, beside no control
# make bench-scale       from 1,000 to 100,000 sockets
# make bench-footprint   memory per socket, the cost of logging, a day as processes
# make bench-network     rounds and time to agreement over slow and lossy links
# make bench-hosts       the same over SSH and real delay, between network namespaces; needs root
# make bench-local       the local regulators under stress

# These peers want an older NumPy than the others.
RUN_PEERS := build/run-peers

$(RUN_PEERS)/installed: | bench-tools
	$(PYTHON) -m venv $(RUN_PEERS)
	$(RUN_PEERS)/bin/pip install --quiet helics==3.6.1 acnportal==0.3.3 'numpy<2' 'pandas<2.2' pytest
	@touch $@

$(BUILD)/tests/bench/federate: $(BUILD)/objects/tests/bench/federate.o $(RUN_PEERS)/installed
	@mkdir -p $(@D)
	helics=$$(echo $(abspath $(RUN_PEERS))/lib/*/site-packages/helics/install/lib64) && \
	    $(CC) $< -L"$$helics" -Wl,-rpath,"$$helics" -lhelics -o $@

OWN_BENCHMARKS := bench-feeders bench-scale bench-footprint bench-network bench-local
.PHONY: bench-hosts bench-lockstep bench-month $(OWN_BENCHMARKS)
bench: bench-lockstep bench-month $(OWN_BENCHMARKS)

bench-lockstep: $(BUILD)/gridparley $(BUILD)/tests/bench/barrier $(BUILD)/tests/bench/federate
	GP_BUILD=$(BUILD) $(RUN_PEERS)/bin/python tests/bench/lockstep.py $(BUILD)/tests/bench \
	    $(RUN_PEERS)/lib/*/site-packages/helics/install/bin/helics_broker

bench-month: $(BUILD)/gridparley $(RUN_PEERS)/installed
	GP_BUILD=$(BUILD) $(RUN_PEERS)/bin/python tests/bench/month.py

$(OWN_BENCHMARKS) bench-hosts: bench-%: $(BUILD)/gridparley | bench-tools
	GP_BUILD=$(BUILD) $(PYTHON) tests/bench/$*.py $(PARTS)
