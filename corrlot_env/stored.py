"""What lets a result that an earlier release pickled open in this one."""

import dataclasses
from typing import Any


class Stored:
    """A dataclass whose fields may be more than those of a pickle. The later ones get their defaults."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if field.default_factory is not dataclasses.MISSING:
                vars(self)[field.name] = field.default_factory()
            elif field.name in state or field.default is not dataclasses.MISSING:
                vars(self)[field.name] = field.default
        vars(self).update(state)
