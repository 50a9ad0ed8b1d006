"""Sections of the settings, as records hold them."""

from contextlib import suppress
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from tpm_pipeline.settings import Settings


@cache
def _adapter(name: str) -> TypeAdapter:
    annotation: Any = Settings.model_fields[name].annotation
    return TypeAdapter(annotation)


def _as_recorded(name: str, section: Any) -> Any:
    recorded = _adapter(name).dump_python(section, mode="json", by_alias=True)
    if name == "market":
        del recorded["unreadable"]  # a fact of its own, so that changing it redoes no sound month
    return recorded


def section_now(settings: Settings, name: str) -> Any:
    return _as_recorded(name, getattr(settings, name))


def for_one_scenario(model: dict[str, Any], scenario: str) -> dict[str, Any]:
    """A model's recorded section, less what only says which other scenarios and sensitivities it has."""
    own_sensitivities = {
        name: sensitivity | {"scenarios": None}
        for name, sensitivity in model["sensitivities"].items()
        if scenario.endswith(f".{name}")
    }
    own_scenario = [name for name in model["scenarios"] if name == scenario]
    return model | {"scenarios": own_scenario, "sensitivities": own_sensitivities}


def with_new_defaults(name: str, recorded: Any) -> Any:
    """A section that an earlier release recorded, with the defaults of the settings that have been added since."""
    with suppress(ValidationError):
        return _as_recorded(name, _adapter(name).validate_python(recorded))
    return recorded
