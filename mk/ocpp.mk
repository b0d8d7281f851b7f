# make bench-ocpp   how fast one gateway gets a lower limit to 200 chargers

# Beside the program, where it finds the Python files.
$(BUILD)/virtual_run: $(BUILD)/objects/tests/sim/virtual_run.o $(LIBRARY)
	$(CC) $(CFLAGS) $(LDFLAGS) $^ $(LIBRARIES) -o $@

test-programs: $(BUILD)/virtual_run

.PHONY: bench-ocpp
bench: bench-ocpp
bench-ocpp: $(BUILD)/gridparley python-extras | bench-tools
	GP_BUILD=$(BUILD) $(PYTHON) tests/bench/ocpp_gateway.py
