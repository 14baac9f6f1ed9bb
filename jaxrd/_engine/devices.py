"""The devices that a call is spread over."""

import numbers
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jaxrd._errors import InputError

AXIS = "devices"


def device_mesh(devices: Any, *, across_hosts: bool = False) -> Mesh:
    """A one-axis mesh from `None` (every device), a count, a device or a sequence of devices."""
    available = jax.devices() if across_hosts else jax.local_devices()
    if devices is None:
        chosen = available
    elif isinstance(devices, numbers.Integral) and not isinstance(devices, bool):
        chosen = available[: int(devices)] if 1 <= int(devices) <= len(available) else []
    else:
        chosen = list(devices) if isinstance(devices, list | tuple | np.ndarray) else [devices]
    usable = all(isinstance(device, jax.Device) for device in chosen)
    if not chosen or not usable or len(set(chosen)) < len(chosen):
        raise InputError(
            f"devices={devices!r} does not name distinct devices. Pass None for all of them, "
            f"a count from 1 to {len(available)}, or a list taken from jax.devices()."
        )
    if not across_hosts and any(d.process_index != jax.process_index() for d in chosen):
        raise InputError(
            f"devices={devices!r} includes another host's devices, and this call runs on one "
            "host. Pass devices from jax.local_devices()."
        )
    return Mesh(np.array(chosen), (AXIS,))
