"""Running formulas on JAX: compiled, in float64, on the caller's devices, changing no setting."""

import contextlib
import functools
import numbers
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrd._data.keywords import Devices
from jaxrd._engine.runner import Reach, Result, Runner
from jaxrd._errors import InputError
from jaxrd._methods.local.problem import LabelCounts, Sample
from jaxrd._methods.supremum.sampler import CHUNK
from jaxrd._numerics.products import fits_are_adjacent
from jaxrd._numerics.types import Array, Tree

_AXIS = "devices"
# Numbers in a chunk's outcome array, for each device. A CPU is quickest on what fits its cache.
_CPU_CHUNK, _LARGEST_CHUNK = 1 << 19, 1 << 26
# On an accelerator: two chunks in flight, of up to 256 bytes a number, in half of its memory.
_BYTES_A_NUMBER, _ASSUMED_MEMORY = 1024, 1 << 33
# On a CPU these halve the time to compile our many small kernels, which then run as fast.
_QUICK_COMPILE = (
    ("xla_backend_optimization_level", 1),
    ("xla_cpu_parallel_codegen_split_count", 4),
    ("xla_cpu_use_fusion_emitters", False),
)
_DATA = (np.ndarray, np.number, np.bool_, float, jax.Array)

jax.tree_util.register_static(LabelCounts)


class _ByRow(NamedTuple):
    """Many outcomes as they lie in memory, (sides, rows, fits), so that sending moves none."""

    values: Array


class JaxRunner(Runner):
    pads = True

    def __init__(self, devices: Devices = None, spreads: Reach = "none") -> None:
        """The default device belongs to the caller's thread, so it is read here."""
        super().__init__()
        chosen = choose_devices(devices, spreads)
        self._device = next(d for d in chosen if d.process_index == jax.process_index())
        self._mesh = Mesh(np.array(chosen), (_AXIS,)) if len(chosen) > 1 else None
        self._program = _program(self._device.platform)
        self.devices = len(chosen)
        self.capacity = _CPU_CHUNK
        if self._device.platform != "cpu":
            memory = (self._device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
            self.capacity = accelerator_capacity(memory)

    @contextlib.contextmanager
    def _own_settings(self) -> Iterator[None]:
        """What the formulas need, in this thread alone, whatever surrounds the call."""
        with (
            jax.core.eval_context(),  # inside a caller's jit, the arguments are constants
            jax.set_mesh(None),
            jax.default_device(self._device),
            jax.disable_jit(False),
            jax.enable_x64(True),
            jax.default_matmul_precision("highest"),
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
            jax.debug_nans(False),
            jax.debug_infs(False),
        ):
            yield

    def start(self, function: Callable[..., Result], *arguments: object) -> Result:
        leaves, structure = jax.tree.flatten(arguments)
        data = [leaf if isinstance(leaf, _DATA) else None for leaf in leaves]
        static = tuple(None if isinstance(leaf, _DATA) else leaf for leaf in leaves)
        with self._own_settings():
            return self._program(function, structure, static, data)

    def fetch(self, result: Result) -> Result:
        return jax.tree.map(np.asarray, result)

    def send(self, sample: Sample) -> Sample:
        place: Any = self._device
        if self._mesh and sample.reach.ndim > 1:
            place = jax.tree.map(functools.partial(NamedSharding, self._mesh), _parts(sample))
        elif fits_are_adjacent(sample.outcome):
            sample = sample._replace(outcome=cast(Array, _ByRow(sample.outcome.swapaxes(-1, -2))))
        with self._own_settings():
            return jax.device_put(sample, place)

    def start_fits(
        self,
        function: Callable[..., Result],
        sample: Sample,
        by_fit: tuple[object, ...],
        *others: object,
    ) -> Result:
        return self.start(_over_fits, function, self._mesh, sample, by_fit, others)

    def count_draws(
        self,
        step: Callable[..., Array],
        shape: tuple[int, ...],
        done: int,
        draws: int,
        *others: object,
    ) -> Array:
        return self(
            _over_draws, step, self._mesh, shape, np.int64(done // CHUNK), np.int64(draws), others
        )


def accelerator_capacity(memory: int) -> int:
    return min(memory // _BYTES_A_NUMBER, _LARGEST_CHUNK)


def _apply(function: Callable[..., Result], structure: Any, static: tuple, data: list) -> Result:
    leaves = [fixed if array is None else array for array, fixed in zip(data, static, strict=True)]
    return function(*jax.tree.unflatten(structure, leaves))


@functools.cache
def _program(platform: str) -> Callable[..., Any]:
    options = dict(filter(_is_known_option, _QUICK_COMPILE)) if platform == "cpu" else {}
    return jax.jit(_apply, static_argnums=(0, 1, 2), compiler_options=options)


def _is_known_option(option: tuple[str, int]) -> bool:
    """XLA retires options from one release to the next."""
    try:
        jax.jit(lambda: (), compiler_options=dict([option])).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _parts(sample: Sample) -> Any:
    """Each device gets its fits, and all that they share."""

    def part(values: Array, axis: int) -> PartitionSpec:
        before = [None] * (values.ndim + axis)
        return PartitionSpec(*before, _AXIS) if values.shape[axis] > 1 else PartitionSpec()

    return jax.tree.map(part, sample, sample.fit_axes())


def _over_fits(
    function: Callable[..., Result], mesh: Mesh | None, sample: Sample, by_fit: tuple, others: tuple
) -> Result:
    if isinstance(sample.outcome, _ByRow):
        sample = sample._replace(outcome=sample.outcome.values.swapaxes(-1, -2))
    if mesh is None or sample.reach.ndim == 1:
        return function(sample, *by_fit, *others)

    def fits_first(tree: Tree, source: int = -1, destination: int = 0) -> Tree:
        return jax.tree.map(lambda values: jnp.moveaxis(values, source, destination), tree)

    def on_device(sample: Sample, by_fit: tuple) -> Result:
        return fits_first(function(sample, *fits_first(by_fit, 0, -1), *others))

    parts = PartitionSpec(_AXIS)
    shared = _on_each(on_device, mesh, (_parts(sample), parts), parts)
    return fits_first(shared(sample, fits_first(by_fit)), 0, -1)


def _over_draws(
    step: Callable[..., Array],
    mesh: Mesh | None,
    shape: tuple[int, ...],
    first: Array,
    draws: Array,
    others: tuple,
) -> Array:
    """The devices take turns at chunks. Counts are integers, so their total is the same anyhow."""

    def on_device() -> Array:
        device, devices = (lax.axis_index(_AXIS), mesh.size) if mesh else (0, 1)

        def add_chunk(turn: Array, counts: Array) -> Array:
            chunk = turn * devices + device
            return step(counts, first + chunk, chunk * CHUNK + jnp.arange(CHUNK) < draws, *others)

        turns = (-(-draws // CHUNK) - device + devices - 1) // devices
        counts = lax.fori_loop(0, turns, add_chunk, jnp.zeros(shape, jnp.int32))
        return lax.psum(counts, _AXIS) if mesh else counts

    return _on_each(on_device, mesh, (), PartitionSpec())()


def _on_each(
    function: Callable[..., Result], mesh: Mesh | None, inputs: object, outputs: PartitionSpec
) -> Callable[..., Result]:
    if mesh is None:
        return function
    return jax.shard_map(function, mesh=mesh, in_specs=inputs, out_specs=outputs, check_vma=False)


def _default_device() -> jax.Device | None:
    """The one that the caller has set, if any. It may be given as a platform's name."""
    default = jax.default_device.value
    return jax.local_devices(backend=default)[0] if isinstance(default, str) else default


def choose_devices(devices: Devices, spreads: Reach) -> list[jax.Device]:
    """From `None`, a count, a device or a sequence of devices.

    `None` is the caller's default device if one is set, and otherwise all that the work `spreads`
    over.
    """
    default = _default_device()
    listed = jax.devices if spreads == "hosts" else jax.local_devices
    available = list(listed(backend=default and default.platform))
    if devices is None:
        return [default] if default else available[:1] if spreads == "none" else available
    if isinstance(devices, numbers.Integral) and not isinstance(devices, bool):
        available.sort(key=lambda device: device != default)
        chosen = available[: int(devices)] if 1 <= int(devices) <= len(available) else []
    else:
        chosen = list(devices) if isinstance(devices, list | tuple | np.ndarray) else [devices]
    usable = all(isinstance(device, jax.Device) for device in chosen)
    if not chosen or not usable or len(set(chosen)) < len(chosen):
        raise InputError(
            f"devices={devices!r} does not name distinct devices. Pass None for all of them, "
            f"a count from 1 to {len(available)}, or a list taken from jax.devices()."
        )
    is_local = [device.process_index == jax.process_index() for device in chosen]
    if spreads != "hosts" and not all(is_local):
        raise InputError(
            f"devices={devices!r} includes another host's devices, and this call runs on one "
            "host. Pass devices from jax.local_devices()."
        )
    if not any(is_local):
        raise InputError(
            f"devices={devices!r} names none of this host's devices. Pass None to use every host, "
            "or jax.local_devices() to use this one."
        )
    return chosen
