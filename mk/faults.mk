# make faults     the fault simulator over 10,000 seeds, or over SEEDS=FIRST-LAST

SEEDS ?= 0-9999
.PHONY: faults
faults:
	@GP_FAULT_SEEDS=$(SEEDS) $(MAKE) --no-print-directory test SELECT= \
	    TESTS=tests/sim/test_faults.py::test_random_faults_keep_the_promises
