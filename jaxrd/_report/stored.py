"""What makes a result safe to keep: it cannot change, and its pickle stays readable."""

from typing import Any

import numpy as np

FORMAT = 2


class Stored:
    """The base of frozen dataclasses whose state is only builtins and NumPy arrays.

    A subclass sets `__module__ = "jaxrd"`, so that its pickles name no private module.
    """

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @staticmethod
    def _from_format_1(fields: dict[str, Any]) -> dict[str, Any]:
        """The fields of format 2. A class that has gained some overrides this."""
        return fields

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, "fields": dict(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError(
                f"This result was stored in format {state['format']} by a newer jaxrd. "
                "Upgrade jaxrd to open it."
            )
        fields = state["fields"]
        vars(self).update(self._from_format_1(fields) if state["format"] == 1 else fields)
        self.__post_init__()
