# make            build build/gridparley
# make demo       install what is missing, build, run an example and write its report
# make test       install what is missing, build, and run the quick tests
# make test-slow  the other tests: those that take long, or need Docker or root
# make sanitize   the quick tests under AddressSanitizer and UndefinedBehaviorSanitizer
# make lint       formatters and linters; `make format` applies the former

VERSION := 0.1.0
BUILD ?= build
PYTHON ?= /usr/bin/python3
CORES := $(shell nproc)
CFLAGS ?= -O2 -g

PACKAGES := libzmq libsodium libprotobuf-c sqlite3 yaml-0.1 jansson
WARNINGS := -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-sign-conversion -Wformat=2 \
            -Wstrict-prototypes -Wmissing-prototypes -Wvla $(if $(STRICT),-Werror)
# Contraction is off so that agents on different processors compute the same decisions.
COMPILE = -std=c17 -D_GNU_SOURCE -DGP_VERSION='"$(VERSION)"' -ffp-contract=off -fno-math-errno \
          -I. -isystem $(BUILD)/generated -isystem /usr/include/suitesparse $(CPPFLAGS)
LIBRARIES = $(shell pkg-config --libs $(PACKAGES)) -lklu -lm -pthread

SCHEMAS := $(wildcard proto/*.proto)
GENERATED := $(SCHEMAS:%.proto=$(BUILD)/generated/%.pb-c.c)
MAIN := coordinator/cli/main.c
SOURCES := $(filter-out $(MAIN),$(sort $(shell find common agents algorithms coordinator -name '*.c')))
OBJECTS := $(SOURCES:%.c=$(BUILD)/objects/%.o) $(GENERATED:.c=.o)
LIBRARY := $(BUILD)/libgridparley.a
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c))
TEST_SUPPORT := $(patsubst %.c,$(BUILD)/objects/%.o,$(wildcard tests/support/*.c))
C_FILES = $(sort $(shell find common agents algorithms coordinator tests -name '*.[ch]'))

.PHONY: all demo test test-slow test-programs sanitize lint layers tidy format clean
.SECONDARY:
.DELETE_ON_ERROR:

all: $(BUILD)/gridparley

# The headers are named too, so that objects which include them are rebuilt in the same run.
$(GENERATED) $(GENERATED:.c=.h) &: $(SCHEMAS) mk/moved-headers.txt
	@tools/packages check build
	@mkdir -p $(BUILD)/generated
	@tools/forward-headers mk/moved-headers.txt $(BUILD)/generated
	protoc-c --c_out=$(BUILD)/generated $(SCHEMAS)

$(BUILD)/generated/%.o: $(BUILD)/generated/%.c
	$(CC) $(COMPILE) $(CFLAGS) -c $< -o $@

$(BUILD)/objects/%.o: %.c | $(GENERATED)
	@mkdir -p $(@D)
	$(CC) $(COMPILE) $(WARNINGS) $(CFLAGS) -MD -MP -c $< -o $@

$(LIBRARY): $(OBJECTS)
	@rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/gridparley: $(BUILD)/objects/$(MAIN:.c=.o) $(LIBRARY)
	$(CC) $(CFLAGS) $(LDFLAGS) $^ $(LIBRARIES) -o $@
	@ln -sfn '$(CURDIR)/deploy' $(BUILD)/share

$(BUILD)/tests/unit/%: $(BUILD)/objects/tests/unit/%.o $(TEST_SUPPORT) $(LIBRARY)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) $^ $(LIBRARIES) -lcmocka -o $@

test-programs: $(BUILD)/gridparley $(UNIT_TESTS)

demo:
	@tools/packages install build
	@$(MAKE) --no-print-directory -s -j$(CORES) all
	@rm -f $(BUILD)/demo.db $(BUILD)/demo.db-wal $(BUILD)/demo.db-shm
	$(BUILD)/gridparley run ieee37-branch --db $(BUILD)/demo.db
	@echo "Open this report in a browser:"
	@$(BUILD)/gridparley report $(abspath $(BUILD))/demo.db

SELECT ?= not slow and not machine
test:
	@tools/packages install build test
	@$(MAKE) --no-print-directory -s -j$(CORES) test-programs
	GP_BUILD=$(BUILD) $(PYTHON) -m pytest -q -n $(CORES) -m '$(SELECT)' $(TESTS)

test-slow:
	@[ "$$(id -u)" != 0 ] || tools/packages install deb machine
	@$(MAKE) --no-print-directory test SELECT='slow or machine'

SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
sanitize:
	@$(MAKE) --no-print-directory test BUILD=$(BUILD)/sanitize CFLAGS='-O1 -g $(SANITIZERS)'

LINTERS := $(BUILD)/linters/bin
$(LINTERS)/ruff:
	$(PYTHON) -m venv $(BUILD)/linters
	$(LINTERS)/pip install --quiet ruff==0.6.9 mypy==1.11.2

# A fifth of the analyser's usual budget of paths keeps the whole check to a few minutes.
ANALYSER := -Xclang -analyzer-config -Xclang max-nodes=45000
$(BUILD)/tidy/%.ok: %.c $(BUILD)/objects/%.o .clang-tidy
	@mkdir -p $(@D)
	@clang-tidy --quiet $< -- $(COMPILE) $(ANALYSER) 2>$@.log || { cat $@.log; exit 1; }
	@touch $@

tidy: $(patsubst %.c,$(BUILD)/tidy/%.ok,$(filter %.c,$(C_FILES)))

# Compiling every header at once shows that no name has two meanings.
layers: $(OBJECTS) $(BUILD)/objects/$(MAIN:.c=.o)
	@$(PYTHON) tools/layers.py $(BUILD)/objects
	@printf '#include "%s"\n' $(filter-out tests/%,$(filter %.h,$(C_FILES))) | \
	    $(CC) $(COMPILE) -Werror -fsyntax-only -x c -

lint:
	@tools/packages install build test lint
	@$(MAKE) --no-print-directory -s $(LINTERS)/ruff
	@clang-format --dry-run --Werror $(C_FILES)
	$(LINTERS)/ruff format --check --quiet --no-cache .
	$(LINTERS)/ruff check --quiet --no-cache .
	$(if $(wildcard tools/*.py),$(LINTERS)/mypy $(wildcard tools/*.py tools/papers/*.py))
	@$(MAKE) --no-print-directory -s -k -j$(CORES) layers tidy

format: $(LINTERS)/ruff
	@clang-format -i $(C_FILES)
	$(LINTERS)/ruff check --quiet --no-cache --select I --fix .
	$(LINTERS)/ruff format --quiet --no-cache .

clean:
	rm -rf $(BUILD)

-include $(wildcard mk/*.mk)
-include $(shell find $(BUILD)/objects -name '*.d' 2>/dev/null)
