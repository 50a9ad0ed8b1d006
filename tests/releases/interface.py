"""All that users' scripts may rely on, a line for each promise. As a script, it prints them as JSON.

It must also run under each released version, so it imports nothing from the tests.
"""

import inspect
import json
import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

import click
from pydantic import BaseModel

import tpm_pipeline
from tpm_pipeline.assets.definitions import defs
from tpm_pipeline.cli import main
from tpm_pipeline.settings import Settings


def _option_lines(command, option):
    for flag in option.opts:
        yield f"{command} {flag}: {'a flag' if option.is_flag else 'takes a value'}"
        if option.multiple:
            yield f"{command} {flag}: may be repeated"
        for choice in getattr(option.type, "choices", ()):
            yield f"{command} {flag} {choice}"


def commands():
    for name, command in {"": main, **main.commands}.items():
        called = f"tpm {name}".strip()
        yield f"{called} requires {[p.name for p in command.params if p.required]}"
        arguments = [p for p in command.params if isinstance(p, click.Argument)]
        for position, argument in enumerate(arguments, 1):
            yield f"{called}: argument {position} is {argument.name}"
        for parameter in command.params:
            if isinstance(parameter, click.Option):
                yield from _option_lines(called, parameter)
            if isinstance(parameter.default, str | int):
                yield f"{called} {parameter.opts[0]}: by default {parameter.default}"


def _parts_of(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from _parts_of(argument)


def settings(section=Settings, prefix=""):
    for name, field in section.model_fields.items():
        path = prefix + (field.alias or name)
        if not isinstance(field.default, BaseModel):
            yield f"{path} = {field.default!r}"
        for part in _parts_of(field.annotation):
            if get_origin(part) is Literal:
                yield from (f"{path} may be {choice}" for choice in get_args(part))
            elif inspect.isclass(part) and issubclass(part, BaseModel):
                yield from settings(part, f"{path}.")


def dagster():
    for key in defs.resolve_asset_graph().get_all_asset_keys():
        yield f"asset {key.to_user_string()}"
    for job in defs.jobs:
        yield f"job {job.name}, {'with' if job.partitions_def else 'without'} partitions"
    for schedule in defs.schedules:
        when = f"{schedule.cron_schedule} {schedule.execution_timezone}"
        yield f"schedule {schedule.name} at {when}, {schedule.default_status.name}"
    for sensor in defs.sensors:
        yield f"sensor {sensor.name}, {sensor.default_status.name}"


def _signature_lines(name, function):
    parameters = inspect.signature(function).parameters.values()
    required = [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    yield f"{name} requires {required}"
    for position, parameter in enumerate(parameters, 1):
        bare = parameter.replace(annotation=parameter.empty)
        by_position = parameter.kind == parameter.POSITIONAL_OR_KEYWORD
        yield f"{name}: argument {position} is {bare}" if by_position else f"{name} takes {bare}"


def python_names():
    for name in tpm_pipeline.__all__:
        public = getattr(tpm_pipeline, name)
        yield name
        if inspect.isfunction(public):
            yield from _signature_lines(name, public)
    yield from _signature_lines("Results", tpm_pipeline.Results)
    for name, member in inspect.getmembers(tpm_pipeline.Results):
        if not name.startswith("_"):
            yield f"Results.{name}"
            if inspect.isfunction(member):
                yield from _signature_lines(f"Results.{name}", member)


def columns():
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "tpm.toml").touch()
        results = tpm_pipeline.open_study(folder)
        for table in results.tables:
            for column, dtype in results.table(table).schema.items():
                yield f"{table}.{column}: {dtype}"


PARTS = {part.__name__: part for part in (commands, settings, dagster, python_names, columns)}

if __name__ == "__main__":
    print(json.dumps({name: sorted(set(part())) for name, part in PARTS.items()}, indent=1))
