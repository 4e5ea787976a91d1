"""A scatterer's field from a table's columns: the scattered one, or the total and the incident one."""

from dataclasses import replace

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.formats.quantities import VALUE_ROLES, is_literal, values_in
from sonoshape.inputs.formats.tables import Column, Table
from sonoshape.inputs.rules import shown

INCIDENT_LAYOUT = "incident_real and incident_imag, or incident_magnitude and incident_phase_deg"


def fields_in(table: Table, layout: str) -> tuple[Array, Array | None, set[str]]:
    """The scattered field, the incident one if it is given, and the roles of the columns that they came from."""
    present = {kind: [c for c in table.columns if _kind_of(c) == kind] for kind in ("", "scattered", "total")}
    kind = next((kind for kind, columns in present.items() if columns), "")
    values = values_in(_of_kind(table, kind), layout)
    headings = " ".join(column.heading.text for column in present[kind]).lower()
    roles = {f"{prefix}_{role}" for prefix in (kind, "incident") for role in VALUE_ROLES}
    if not any(_kind_of(column) == "incident" for column in table.columns):
        if "total" in headings:
            raise total_field(table.source, f"the column {shown(present[kind][0].heading.text)} is a total field")
        return values, None, roles
    found = {role for role in VALUE_ROLES if table.find(f"incident_{role}")}
    if not (found >= {"real", "imag"} or found >= {"magnitude", "phase"} or "pressure" in found):
        raise InputError(
            f"{table.source}: the incident field is incomplete. It needs the columns {INCIDENT_LAYOUT}.",
            code="column-missing",
        )
    incident = values_in(_of_kind(table, "incident"), INCIDENT_LAYOUT)
    return values if "scatter" in headings else values - incident, incident, roles


def total_field(source: str, cause: str) -> InputError:
    return InputError(
        f"{source}: {cause}, which includes the emitter's own. Add the field without the object in the columns "
        "incident_real and incident_imag, or give the scattered field: the difference of the two.",
        code="total-field",
    )


def _kind_of(column: Column) -> str | None:
    """Empty for values whose role does not say which field they are, and None for other columns."""
    kind, _, role = (column.heading.role or "").rpartition("_")
    return kind if role in VALUE_ROLES or is_literal(column) else None


def _of_kind(table: Table, kind: str) -> Table:
    """With that field's columns under the plain roles. The other fields' stay, since their units must agree."""

    def recast(column: Column) -> Column:
        if (own := _kind_of(column)) is None or not (own or kind):
            return column
        role = (column.heading.role or "pressure").rpartition("_")[2]
        return replace(column, heading=replace(column.heading, role=role if own == kind else f"other_{role}"))

    return replace(table, columns=[recast(column) for column in table.columns])
