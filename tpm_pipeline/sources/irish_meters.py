"""The Irish tariff's files as people write them: voltages, and readings timed by Ireland's clock."""

import re

import polars as pl

TIME_ZONE = "Europe/Dublin"
_QUARTER_HOUR = (
    r"(?i)^(?<hour>[01]?\d|2[0-3]):(?<minute>00|15|30|45)(?::00)? ?"
    r"(?<offset>Z|UTC|GMT|IST|[+-](?:0\d|1[0-4])(?::?(?:00|30|45))?)?$"
)
_NAMED_OFFSETS = {"Z": "+00", "UTC": "+00", "GMT": "+00", "IST": "+01"}

_NAMED_VOLTAGES = {"transmission": "transmission", "mv": "mv", "medium": "mv", "lv": "lv", "low": "lv"}
# The classes are those of the loss factors in Appendix 1. The voltages in each are those of Ireland's networks.
_CLASS_OF_KV = {
    **dict.fromkeys([400.0, 275.0, 220.0, 110.0], "transmission"),
    38.0: "38kv",
    **dict.fromkeys([20.0, 10.0], "mv"),
    **dict.fromkeys([0.4, 0.38, 0.23, 0.22], "lv"),
}
_VOLTAGE = re.compile(r"(\d+(?:\.\d+)?)(kv|v)?")


def voltage_class(text: str) -> str | None:
    """The class of '220 kV', '110/220kV', '38', '400 V' or 'MV'. None if it has none, or might have two."""
    bare = re.sub(r"[\s_-]|voltage", "", text.lower())
    if bare in _NAMED_VOLTAGES:
        return _NAMED_VOLTAGES[bare]
    if bare == "400":  # as likely to be volts as kV
        return None
    classes: set[str | None] = set()
    for part in bare.split("/"):
        if not (match := _VOLTAGE.fullmatch(part)):
            return None
        in_volts = match[2] == "v" or (match[2] is None and re.search(r"\dv$", bare))
        classes.add(_CLASS_OF_KV.get(float(match[1]) / 1000 if in_volts else float(match[1])))
    return classes.pop() if len(classes) == 1 else None


def with_voltage_classes(accounts: pl.DataFrame, label: str) -> tuple[pl.DataFrame, list[str]]:
    """The accounts with each voltage as its class, and a problem for each that has none."""
    classes = [voltage_class(text) for text in accounts["voltage"]]
    problems = [
        f"{label}, row {row}: voltage '{text}' has no one loss factor in the tariff. "
        "Give a voltage with its unit, such as 220 kV, 38 kV or 400 V, or one of transmission, MV and LV."
        for row, text, known in zip(accounts["row"], accounts["voltage"], classes, strict=True)
        if not known
    ]
    return accounts.with_columns(voltage=pl.Series(classes, dtype=pl.String)), problems


def _offset_minutes(offset: pl.Expr) -> pl.Expr:
    digits = offset.str.to_uppercase().replace(_NAMED_OFFSETS).str.replace(":", "").str.pad_end(5, "0")
    hours, minutes = (digits.str.slice(start, 2).cast(pl.Int64) for start in (1, 3))
    return pl.when(digits.str.starts_with("-")).then(-1).otherwise(1) * (60 * hours + minutes)


def _on_irish_clock(wall: pl.Expr, which_pass: str) -> pl.Expr:
    return wall.dt.replace_time_zone(TIME_ZONE, ambiguous=pl.lit(which_pass), non_existent="null")


def with_starts(readings: pl.DataFrame) -> pl.DataFrame:
    """The readings with the instant at which each starts, in Irish time.

    `wall` is the day and time as written, or null if they do not start a quarter-hour. `start` is null then too,
    and in the hour that March skips. `repeated` says that the start is in either pass of the hour that October
    repeats, and `second_pass` that it is in the second.
    """
    parts = pl.col("time").str.extract_groups(_QUARTER_HOUR).struct
    hour, minute = (parts.field(name).cast(pl.Int64) for name in ("hour", "minute"))
    rows = readings.with_columns(
        wall=pl.col("day").cast(pl.Datetime("us")) + pl.duration(hours=hour, minutes=minute),
        offset=pl.duration(minutes=_offset_minutes(parts.field("offset"))),
    )
    wall, start = pl.col("wall"), pl.col("start")
    by_offset = (wall - pl.col("offset")).dt.replace_time_zone("UTC").dt.convert_time_zone(TIME_ZONE)
    by_clock = (
        pl.when("again").then(_on_irish_clock(wall, "latest")).otherwise(_on_irish_clock(wall, "earliest"))
    )
    shown = start.dt.replace_time_zone(None)
    first, second = _on_irish_clock(shown, "earliest"), _on_irish_clock(shown, "latest")
    return rows.with_columns(start=pl.coalesce(by_offset, by_clock)).with_columns(
        repeated=first != second, second_pass=start != first
    )


def with_second_passes(readings: pl.DataFrame) -> pl.DataFrame:
    """Where a time in October's repeated hour comes twice and nothing tells them apart, the later row is `again`.

    Both passes are night hours of one month, so no bill depends on which is which.
    """
    is_unmarked = pl.col("repeated") & pl.col("again").is_null() & pl.col("offset").is_null()
    copy = pl.int_range(pl.len()).over("account", "start", "unmarked")
    rows = with_starts(readings).with_columns(unmarked=is_unmarked)
    again = pl.when(pl.col("unmarked") & (copy == 1)).then(True).otherwise("again")
    return rows.with_columns(again=again).select(readings.columns)
