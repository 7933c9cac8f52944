"""Usage: time_phases.py TABLE CACHE FORMULA...

Prints, as JSON, the seconds that a first fit spends in each phase. JAX reports its own.
"""

import gc
import json
import sys
import time

PHASES = {"jaxpr_to_mlir": "tracing", "jaxpr_trace": "tracing", "backend_compile": "compiling or loading"}


def main(path: str, cache: str, *formulas: str) -> None:
    gc.set_threshold(500_000, 20, 20)  # as the command line does
    began = time.perf_counter()
    import jax

    import jaxgrowth as jg
    from jaxgrowth.model.prepared import prepare

    read, fit, model = jg.read_table, jg.fit, jg.Model(*formulas, family="lognormal")
    seconds, spans = {"import": time.perf_counter() - began}, []
    jax.config.update("jax_enable_compilation_cache", True)
    jg.enable_cache(cache)
    jax.monitoring.register_event_time_span_listener(
        lambda event, start, end, **_: spans.append((start, end, event))
    )
    began = time.perf_counter()
    table = read(path)
    seconds["reading"] = time.perf_counter() - began
    began = time.perf_counter()
    fit(model, table).summary()
    first, reached = time.perf_counter() - began, 0.0
    for start, end, event in sorted(spans):  # one trace holds others, and two programs compile at once
        for phase in (phase for key, phase in PHASES.items() if key in event and end > reached):
            seconds[phase], reached = seconds.get(phase, 0) + end - max(start, reached), end
    began = time.perf_counter()
    prepare(model._spec, table, None)
    seconds["preparing the table"] = time.perf_counter() - began
    began = time.perf_counter()
    fit(model, table)
    seconds["solving"] = time.perf_counter() - began - seconds["preparing the table"]
    print(json.dumps(seconds | {"other": first - sum(list(seconds.values())[2:])}))


if __name__ == "__main__":
    main(*sys.argv[1:])
