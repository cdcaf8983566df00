"""Astropy's ECSV: a delimited table, whose comments declare the columns' units in YAML."""

from dataclasses import replace

from ...errors import InputError
from ..table import Table
from ..units import plain_unit


def is_ecsv(table: Table) -> bool:
    return bool(table.comments) and "%ECSV" in table.comments[0]


def _declared_units(table: Table) -> dict[str, str | None]:
    """The unit of each column, by its name."""
    from astropy.table.meta import get_header_from_yaml  # slow to import

    yaml = [line.removeprefix("# ") for line in table.comments[1:] if line.startswith("# ")]
    try:
        columns = get_header_from_yaml(yaml)["datatype"]
        return {column["name"]: plain_unit(str(column.get("unit", ""))) for column in columns}
    except Exception:
        raise InputError(
            f"{table.path}: its ECSV header cannot be read; mend it, or remove it and state the units"
        ) from None


def with_ecsv_units(table: Table) -> Table:
    """A table that was parsed as delimited text, with the units that its comments declare."""
    if table.headings is None:
        return table
    units = _declared_units(table)
    return replace(table, headings=[heading.with_unit(units.get(heading.text)) for heading in table.headings])
