# make results    run the papers' cases, and write docs/results.md

.PHONY: results
results: $(BUILD)/gridparley
	$(PYTHON) tools/results.py $< docs/results.md
