"""Parquet tables. Other columns, the schema's metadata and the compression stay as they were."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.parquet as pq

from ..support.samples import Samples
from .meaning.columns import Column
from .meaning.frame import arrange
from .output import Contents, Output
from .recording import Options, Recording, check_size, damage, listed

METADATA = "its metadata"
LAST_IN_NANOSECONDS = (2**63 - 1) // 1000  # in microseconds from 1970: the year 2262


def read_parquet(path: Path, options: Options) -> Recording:
    with path.open("rb") as source:  # given a name, pyarrow would take it for a data set
        with damage("Parquet"):
            file = pq.ParquetFile(source, page_checksum_verification=True)
            groups = [file.metadata.row_group(k) for k in range(file.num_row_groups)]
            chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
        size = sum(max(one.total_uncompressed_size, 8 * one.num_values) for one in chunks)
        check_size(size, "Parquet")
        with damage("Parquet"):
            table, losses = _table(path)
            index = (table.schema.pandas_metadata or {}).get("index_columns", [])
            columns = [
                _column(k, *pair) for k, pair in enumerate(zip(table.schema, table, strict=True))
            ]
    indices = {column.number for column in columns if column.name in index}
    columns = [
        replace(column, name="index") if column.name in index and "__" in column.name else column
        for column in columns
    ]
    frame = arrange(columns, options)
    # An index may tell the times or the series, but is no signal unless it is asked for.
    if not options.columns and (taken := indices & frame.columns.keys()):
        blind = [replace(one, values=None) if one.number in taken else one for one in columns]
        frame = arrange(blind, options)

    def write(results: list[Samples], output: Output) -> list[str]:
        new, retyped = table, {}
        for number, values in frame.results(results).items():
            field = table.field(number)
            if not pa.types.is_floating(field.type):
                field = field.with_type(pa.from_numpy_dtype(values.dtype))
                retyped[field.name] = values.dtype.name
            new = new.set_column(number, field, pa.array(values, from_pandas=True).cast(field.type))
            output.expected.add(_name(new, number), _encoded(new, number))
        if retyped and (about := table.schema.pandas_metadata):
            for column in about["columns"]:
                if kind := retyped.get(column.get("field_name", column["name"])):
                    column.update(pandas_type=kind, numpy_type=kind)
            new = new.replace_schema_metadata(new.schema.metadata | {b"pandas": json.dumps(about)})
            output.expected.add(METADATA, sorted(new.schema.metadata.items()))
        compression = chunks[0].compression.replace("UNCOMPRESSED", "NONE")
        older = any(one.physical_type == "INT96" for one in chunks)
        with output.path.open("wb") as out:
            pq.write_table(new, out, compression=compression, use_deprecated_int96_timestamps=older)
        note = f"now floating point, to hold the finer values: {listed(list(retyped))}"
        return [note] if retyped else []

    recording = Recording(path, frame.parts, write, frame.notes, frame.warnings, losses)
    return replace(recording, contents=_contents, rounds=False)


def _table(path: Path) -> tuple[pa.Table, list[str]]:
    """And what it lacks. Times of the older kind, INT96, have more digits than Arrow's."""
    with path.open("rb") as source:
        file = pq.ParquetFile(source, page_checksum_verification=True)
        table = file.read()
        if not (older := [one.path for one in file.schema if one.physical_type == "INT96"]):
            return table, []
        coarse = pq.ParquetFile(source, coerce_int96_timestamp_unit="us").read()
    far = fine = False
    for name in set(older) & set(table.column_names):
        nano, micro = (one[name].cast("int64").fill_null(0).to_numpy() for one in (table, coarse))
        far |= bool(np.any(np.abs(micro) > LAST_IN_NANOSECONDS))
        fine |= bool(np.any(nano != 1000 * micro))
    return coarse if far else table, ["the nanoseconds of its times"] * (far and fine)


def _contents(path: Path) -> Contents:
    table = _table(path)[0]
    yield METADATA, sorted((table.schema.metadata or {}).items())
    for number in range(table.num_columns):
        yield _name(table, number), _encoded(table, number)


def _name(table: pa.Table, number: int) -> str:
    return f"column {number}, {table.field(number).name}"


def _encoded(table: pa.Table, number: int) -> memoryview:
    """The same bytes for the same column of any type, however it lies in memory."""
    column, data = table.select([number]).replace_schema_metadata(), pa.BufferOutputStream()
    if pa.types.is_dictionary(kind := column.field(0).type):
        column = column.cast(pa.schema([column.field(0).with_type(kind.value_type)]))
    plain = {"compression": "NONE", "use_dictionary": False, "write_statistics": False}
    pq.write_table(column.combine_chunks(), data, store_schema=False, **plain)
    return memoryview(data.getvalue())


def _column(number: int, field: pa.Field, data: pa.ChunkedArray) -> Column:
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        data = data.cast(pa.float64() if pa.types.is_decimal(kind) else kind)
        return Column(number, field.name, data.to_numpy())
    if pa.types.is_timestamp(kind):
        return Column(number, field.name, texts=np.datetime_as_string(data.to_numpy(), "us"))
    if pa.types.is_duration(kind):  # as times of day, since these are no signals either
        data = data.cast(pa.int64()).cast(pa.timestamp(kind.unit))
        return _column(number, field.with_type(data.type), data)
    with suppress(pa.ArrowException):  # lists, and bytes that are no text
        texts = pa.compute.utf8_slice_codeunits(data.cast(pa.string()).fill_null(""), 0, 64)
        return Column(number, field.name, texts=np.array(texts.to_pylist(), str))
    return Column(number, field.name)
