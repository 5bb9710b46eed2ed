"""The first format. The columns of channels are not part of a revision: they are added as stand files name them."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_TAGS = """solar_time solar_zenith solar_azimuth airmass airmass_absolute dni_extra beam_normal k_b k_t k_tm k_so
    precipitable_water beta linke_turbidity ground_albedo"""
_SWEEP_NUMBERS = """poa_global temp_module isc voc imp vmp pmp ff pmp_stc pmp_stc_uncertainty isc_stc voc_stc efficiency
    r_series r_shunt hysteresis temp_cell_equivalent mismatch average_photon_energy useful_fraction
    poa_before poa_after delay_s duration_s aoi pressure"""


def _numbers(names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, sa.Double) for name in names.split()]


def _texts(names: str, nullable: bool = True) -> list[sa.Column[Any]]:
    return [sa.Column(name, sa.Text, nullable=nullable) for name in names.split()]


def _id() -> sa.Column[Any]:
    return sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True)


def _site(primary_key: bool = False) -> sa.Column[Any]:
    return sa.Column("site_id", sa.Integer, nullable=False, primary_key=primary_key, autoincrement=False)


def _when(primary_key: bool = False) -> list[sa.Column[Any]]:
    time = sa.Column("time_ms", sa.BigInteger, nullable=False, primary_key=primary_key, autoincrement=False)
    return [_site(primary_key), time]


def upgrade() -> None:
    op.create_table("site", _id(), *_texts("name kind", False), sa.UniqueConstraint("name"))
    op.create_table(
        "channel", _id(), _site(), *_texts("name quantity unit", False), sa.UniqueConstraint("site_id", "name")
    )
    op.create_table("state", _site(True), sa.Column("key", sa.Text, primary_key=True), *_texts("value", False))
    op.create_table("run", _id(), *_when(), *_texts("version stand_file", False))
    op.create_table(
        "sample",
        *_when(True),
        *_numbers(_TAGS),
        sa.Column("clear_sky", sa.SmallInteger),
        *_texts("flags"),
        sqlite_with_rowid=False,
        postgresql_partition_by="RANGE (time_ms)",
    )
    op.create_table(
        "record",
        *_when(True),
        sa.Column("duration_s", sa.Integer),
        sa.Column("samples", sa.Integer),
        *_numbers(f"{_TAGS} clear_sky sunshine beta_clear"),
        sqlite_with_rowid=False,
    )
    op.create_table("day", *_when(True), *_texts("date", False), *_texts("day_type"))
    op.create_table(
        "sweep",
        _id(),
        *_when(),
        *_texts("module status", False),
        *_texts("reason grade"),
        *_numbers(f"{_SWEEP_NUMBERS} {_TAGS}"),
        sa.Column("clear_sky", sa.SmallInteger),
        *_texts("stc_method uncertainty_budget flags"),
        sa.UniqueConstraint("site_id", "time_ms", "module"),
    )
    op.create_table(
        "curve_point",
        sa.Column("sweep", sa.BigInteger, sa.ForeignKey("sweep.id"), primary_key=True),
        sa.Column("point", sa.SmallInteger, primary_key=True),
        *_numbers("voltage current"),
        sa.Column("reverse", sa.SmallInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table("event", _id(), *_when(), *_texts("kind source message", False))
    op.create_table("hold", _id(), *_when(), *_texts("module gate", False), *_numbers("duration_s"))
    op.create_table("misdated", _id(), *_when(), *_texts("readings", False))
    op.create_table(
        "delivery", sa.Column("run", sa.Text, primary_key=True), sa.Column("position", sa.BigInteger, nullable=False)
    )
    for table in ("event", "hold", "misdated"):
        op.create_index(f"{table}_by_time", table, ["site_id", "time_ms"])
    op.create_index("event_by_kind", "event", ["site_id", "kind", "time_ms"])
    op.create_index("sweep_by_module", "sweep", ["site_id", "module", "time_ms"])
    if op.get_bind().dialect.name == "postgresql":
        # Lets a query on a view's `time` skip most of the table, for a few pages of index.
        for table in ("sample", "record"):
            op.execute(f"CREATE INDEX {table}_by_time ON {table} USING brin (to_timestamp(time_ms / 1000.0))")
