PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

SCENARIO ?= uav_relief

WITH_GPU := $(filter 1 yes true on,$(GPU))
ifneq ($(filter-out 0 no false off $(WITH_GPU),$(GPU)),)
$(error GPU must be 1 or 0, not $(GPU))
endif

.PHONY: demo test test-slow test-browser test-libraries test-lowest lint docs speed install

# Train a learner, benchmark it against the baselines, draw it, and explain it. Each run gets a folder of its own.
DEMO_uav_relief := --policies random,busiest,busiest_nearby,kmeans,tuned_rule,planner,
DEMO_leo_cdn := --policies lru,second_hit,tuned_rule,gossip_lru,
DEMO_soc_video := --policies random,fifo,lru,lfu,arc,sieve,s3fifo,gdsf,decayed_lfu,partitioned,tuned_rule,esm,greedy,
PRESET_uav_relief := default
PRESET_leo_cdn := day
PRESET_soc_video := default
AGENT_uav_relief := maddpg_joint
AGENT_leo_cdn := graph
AGENT_soc_video := maddpg
TRAINING_leo_cdn := --steps 2160
SEEDS_leo_cdn := --seeds 2
AGENT = $(AGENT_$(SCENARIO))
TASK = $(SCENARIO) --preset $(PRESET_$(SCENARIO))
demo: RUN := runs/demo-$(shell date +%Y%m%d-%H%M%S)
demo: $(INSTALLED)
	$(if $(DEMO_$(SCENARIO)),,$(error SCENARIO must be uav_relief, leo_cdn or soc_video))
	$(BIN)/satcache train $(TASK) --agent $(AGENT) $(TRAINING_$(SCENARIO)) --out $(RUN)/$(AGENT)
	$(BIN)/satcache benchmark $(TASK) $(SEEDS_$(SCENARIO)) --out $(RUN)/benchmark $(DEMO_$(SCENARIO))$(AGENT)=$(RUN)/$(AGENT)
	$(BIN)/satcache render $(TASK) --policy $(AGENT)=$(RUN)/$(AGENT) --frames 24 --out $(RUN)/$(AGENT).gif
	$(BIN)/satcache explain $(TASK) $(SEEDS_$(SCENARIO)) --no-bound --policies tuned_rule,$(AGENT)=$(RUN)/$(AGENT) --out $(RUN)/explain

test: $(INSTALLED)
	$(PYTEST) -m 'not slow and not browser'

# Whole real traces, training that is killed, installing from a wheel, and every paper's experiments.
test-slow: $(INSTALLED)
	$(PYTEST) -m slow

# The interactive pages in headless Chromium.
test-browser: $(INSTALLED)
	@command -v chromedriver > /dev/null || { echo "Install Chromium and its driver: apt install chromium chromium-driver"; exit 1; }
	OMP_NUM_THREADS=1 $(BIN)/pytest -m browser tests/evaluate/test_browser.py

# Every example with the real library, and the conformance suite on the oldest PettingZoo and Gymnasium.
test-libraries: .venv-libraries/installed .venv-benchmarl/installed
	OMP_NUM_THREADS=1 .venv-libraries/bin/python -m pytest -n 2 --dist worksteal -k 'not benchmarl and not rliable' \
		tests/libraries tests/env/core/test_conformance.py tests/env/adapters
	OMP_NUM_THREADS=1 .venv-benchmarl/bin/python -m pytest -n 2 -k 'benchmarl or rliable' tests/libraries

# `make test`, with every requirement but torch at its lower bound.
test-lowest: .venv-lowest/installed
	$(subst $(BIN)/pytest,.venv-lowest/bin/python -m pytest,$(PYTEST)) -m 'not slow and not browser'

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

speed: $(INSTALLED) .venv-benchmarl/installed
	$(BIN)/pip install --quiet -c constraints.txt -e '.[bench]'
	for script in benchmarks/*_speed.py benchmarks/memory.py; do OMP_NUM_THREADS=1 $(BIN)/python $$script || exit 1; done
	OMP_NUM_THREADS=1 .venv-benchmarl/bin/python benchmarks/against_benchmarl.py

# The manual as a site, in site/. A broken link fails it.
docs: $(INSTALLED)
	$(BIN)/pip install --quiet -c constraints.txt -e '.[docs]'
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# torch is its CPU build, unless you run `make install GPU=1`.
install: $(INSTALLED)
	$(if $(WITH_GPU),$(BIN)/python scripts/install_torch.py --gpu && $(BIN)/pip install -c constraints.txt -e .)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python scripts/install_torch.py $(if $(WITH_GPU),--gpu)
	$(BIN)/pip install -c constraints.txt -e '.[dev]'
	touch $@

# An environment that is a layer over .venv, which saves installing torch again.
define LAYER
	$(PYTHON) -m venv --clear $(@D)
	$(BIN)/python -c "import site; print(site.getsitepackages()[0])" \
		> "$$($(@D)/bin/python -c "import site; print(site.getsitepackages()[0])")/zz_base.pth"
endef

.venv-lowest/installed: $(INSTALLED) scripts/lower_bounds.py
	$(LAYER)
	$(BIN)/python scripts/lower_bounds.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet -c .venv-lowest/constraints.txt -e '.[dev]'
	touch $@

# The libraries' pins clash with each other's, so they get environments of their own.
.venv-libraries/installed: EXTRAS := sb3,torchrl,agilerl,rllib
.venv-benchmarl/installed: EXTRAS := benchmarl
.venv-benchmarl/installed: BESIDE := rliable==1.2.0
.venv-%/installed: $(INSTALLED) tests/libraries/constraints-%.txt
	$(LAYER)
	.venv-$*/bin/pip install --quiet --no-compile -c tests/libraries/constraints-$*.txt -e '.[$(EXTRAS)]' $(BESIDE)
	# marl-eval's checker, without the old pandas and the loggers that the rest of that package pins.
	.venv-$*/bin/pip install --quiet --no-deps id-marl-eval==0.0.4 colorama
	touch $@
