# Short names for `python3 scripts/tasks.py TASK`, which needs nothing but Python.
PYTHON ?= python3
TASKS := demo test test-full lint stubs wheel benchmarks check-deployment check-platforms install

.PHONY: $(TASKS)
$(TASKS):
	@$(PYTHON) scripts/tasks.py $@ $(ARGS)
