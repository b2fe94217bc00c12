PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test lint install

# Train MADDPG on the satellite ring, then benchmark it against the baselines. Each run gets a folder of its own.
demo: RUN := runs/demo-$(shell date +%Y%m%d-%H%M%S)
demo: $(INSTALLED)
	$(BIN)/satcache train soc_video --agent maddpg --out $(RUN)/maddpg
	$(BIN)/satcache benchmark soc_video --out $(RUN)/benchmark \
		--policies random,fifo,lru,lfu,arc,sieve,decayed_lfu,partitioned,esm,greedy,$(RUN)/maddpg

test: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@
