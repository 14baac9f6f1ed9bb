"""The JAX devices that a call runs on."""

import numbers

import jax
import numpy as np

from jaxrd._data.keywords import Devices
from jaxrd._engine.runner import Reach
from jaxrd._errors import InputError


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
