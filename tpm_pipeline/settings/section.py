"""What the sections of tpm.toml share."""

import re
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.file_names import is_safe


def _month(text: str) -> str:
    if not re.fullmatch(r"20\d\d-(0[1-9]|1[0-2])", text) or text < calendar.FIRST_MONTH:
        raise ValueError(f'write a month from {calendar.FIRST_MONTH} on, like "2016-09"')
    return text


def _name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]([\w.-]{0,62}[A-Za-z0-9])?", text):
        raise ValueError("use only letters, digits, dots, hyphens and underscores in the name")
    if not is_safe(text):
        raise ValueError("Windows allows no file of this name; choose another")
    return text


Month = Annotated[str, AfterValidator(_month)]
Name = Annotated[str, AfterValidator(_name)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
