# make faults       the fault simulator over 10,000 seeds, or over SEEDS=FIRST-LAST
# make faults-real  each kill, freeze and cut of ieee37-branch, on real processes

SEEDS ?= 0-9999
.PHONY: faults faults-real
faults-real:
	@GP_EVERY_FAULT=1 $(MAKE) --no-print-directory test SELECT= \
	    TESTS=tests/system/test_process_faults.py::test_events_act_on_real_processes_as_they_do_in_one

faults:
	@GP_FAULT_SEEDS=$(SEEDS) $(MAKE) --no-print-directory test SELECT= \
	    TESTS=tests/sim/test_faults.py::test_random_faults_keep_the_promises

# make fuzz       each libFuzzer target for RUNS inputs, from a fixed seed
RUNS ?= 8000
FUZZERS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/fuzz/*.c))
.PHONY: fuzz fuzzers
fuzz:
	@tools/packages install build fuzz
	@$(MAKE) --no-print-directory -s -j$(CORES) fuzzers BUILD=$(BUILD)/fuzz CC=clang \
	    CFLAGS='-O1 -gline-tables-only $(SANITIZERS) -fsanitize=fuzzer-no-link'
	tests/fuzz/run $(BUILD)/fuzz/tests/fuzz $(RUNS)

fuzzers: $(FUZZERS)
$(BUILD)/tests/fuzz/%: $(BUILD)/objects/tests/fuzz/%.o $(BUILD)/objects/tests/support/rehearsal.o $(LIBRARY)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(if $(filter seeds,$*),,-fsanitize=fuzzer) $^ $(LIBRARIES) -o $@
