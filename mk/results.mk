# make results    run the papers' cases, and write docs/results.md and its plots;
#                 PARTS="cao ucer" redoes only those sections

.PHONY: results
results: $(BUILD)/gridparley
	$(PYTHON) tools/results.py $< docs/results.md $(PARTS)
