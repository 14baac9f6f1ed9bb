"""What XLA's GPU compiler makes of each call for an H100. No GPU is needed, and nothing is timed.

Install the `gpu-compile` extra and run `python -m bench.gpu`. Each call is planned as for that
card. Its programs run on the CPU, so that later steps get their true sizes, and are also compiled
for the card. A loop counts once for each step if its length is known, and otherwise once.
"""

import os

os.environ |= {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}

import functools
import pathlib
import re
import sys
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

import jaxrd
from bench.harness import megabytes, simulated, table
from jaxrd._engine import jax_runner

CARD = (pathlib.Path(__file__).parent / "h100.txt").read_text()
MEMORY = int(0.75 * int(re.search(r"device_memory_size: (\d+)", CARD)[1]))  # JAX's usual share
FREE = {
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "after-all",
    "opt-barrier",
}


def launches(text):
    """The kernels that a compiled module starts, one after another."""
    bodies = dict(re.findall(r"^(?:ENTRY )?(%[\w.-]+) \(.*?\{\n(.*?)^\}", text, re.M | re.S))

    @functools.cache
    def within(name):
        return sum(map(of_instruction, bodies[name].splitlines()))

    def of_instruction(line):
        operation = re.search(r"[\]})] ([a-z][\w-]*)\(", line)[1]
        if operation == "while":
            known = re.search(r'known_trip_count":\{"n":"(\d+)"', line)
            body, condition = (
                re.search(rf"{part}=(%[\w.-]+)", line)[1] for part in ("body", "condition")
            )
            return int(known[1]) * within(body) if known else within(body) + within(condition)
        if operation == "conditional":
            branches = re.search(r"branch_computations=\{(.*?)\}", line)[1]
            return max(map(within, branches.split(", ")))
        if operation in ("call", "async-start"):
            return within(re.search(r"(?:to_apply|calls)=(%[\w.-]+)", line)[1])
        return operation not in FREE and not operation.endswith("-done")

    return within(re.search(r"^ENTRY (%[\w.-]+)", text, re.M)[1])


class Recorder(jax_runner.JaxRunner):
    """Plans for the card, runs on the CPU, and notes what the card would be asked to do."""

    def __init__(self, card, record, *arguments):
        super().__init__(*arguments)
        self.capacity, on_cpu, self.record = (
            jax_runner.accelerator_capacity(MEMORY),
            self._program,
            record,
        )
        sharding = jax.sharding.SingleDeviceSharding(card)

        @functools.cache
        def compile_for_card(function, structure, static, shapes):
            program = jax.jit(functools.partial(jax_runner._apply, function, structure, static))
            data = [s and jax.ShapeDtypeStruct(*s, sharding=sharding) for s in shapes]
            with jax.default_device(None):
                compiled = program.lower(data).compile()
            memory = compiled.memory_analysis()
            parts = (
                memory.argument_size_in_bytes,
                memory.temp_size_in_bytes,
                memory.output_size_in_bytes,
            )
            return launches(compiled.as_text()), sum(parts)

        def program(*arguments):
            *structure, data = arguments
            shapes = tuple(
                None if v is None else (np.shape(v), jax.numpy.result_type(v)) for v in data
            )
            count, memory = compile_for_card(*structure, shapes)
            record["launches"] += count
            record["memory"] = max(record["memory"], memory)
            record["calls"] += 1
            record["sent"] += sum(v.nbytes for v in data if isinstance(v, np.ndarray))
            return on_cpu(*arguments)

        self._program = program

    def send(self, arrays):
        self.record["sent"] += sum(leaf.nbytes for leaf in jax.tree.leaves(arrays))
        with self._own_settings():
            return jax.device_put(arrays)


def calls():
    y, x = simulated(100_000)
    cluster, partial = np.arange(len(x)) % 100, functools.partial
    return {
        "`honest`": partial(jaxrd.honest, y, x),
        "`honest`, 100 clusters": partial(jaxrd.honest, y, x, cluster=cluster),
        "`honest_at`": partial(jaxrd.honest_at, y, x, at=0.3),
        "`snooping_cv(100)`": partial(jaxrd.snooping_cv, 100),
        "`snooping_cv(100)`, uniform kernel": partial(jaxrd.snooping_cv, 100, kernel="uniform"),
        "1,000 outcomes × 10,000 rows": partial(jaxrd.honest_batch, *simulated(10_000, 1000)),
        "200 cutoffs": partial(jaxrd.honest_batch, y, x, cutoff=np.linspace(-0.5, 0.5, 200)),
        "100 groups": partial(jaxrd.honest_batch, y, x, by=cluster),
        "`bandwidth_band`": partial(jaxrd.bandwidth_band, y, x),
        "`monotone`": partial(jaxrd.monotone, y, x, C=3),
    }


def main(chosen=()):
    (card,) = topologies.get_topology_desc(
        platform="cuda", target_config=CARD, topology="1x1x1"
    ).devices
    rows = []
    for name, call in calls().items():
        if chosen and not any(part in name for part in chosen):
            continue
        record = dict.fromkeys(("launches", "memory", "calls", "sent"), 0)
        with mock.patch.object(jax_runner, "JaxRunner", functools.partial(Recorder, card, record)):
            call(backend="jax")
        count, memory, host_calls, sent = record.values()
        rows.append(
            [name, f"{count:,}", megabytes(memory), f"{host_calls:,}", f"{sent / 1e6:,.1f} MB"]
        )
    print(f"JAX {jax.__version__}; 100,000 rows unless stated.\n")
    table(["Call", "Launches in sequence", "Device memory", "Calls from the host", "Sent"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
