"""Parquet tables. Other columns, the schema's metadata and the compression stay as they were."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.parquet as pq

from ..support.samples import Samples
from .meaning.columns import Column
from .meaning.frame import arrange
from .recording import Options, Output, Recording, check_size, damage, listed


def read_parquet(path: Path, options: Options) -> Recording:
    with path.open("rb") as source:  # given a name, pyarrow would take it for a data set
        with damage("Parquet"):
            file = pq.ParquetFile(source, page_checksum_verification=True)
            groups = [file.metadata.row_group(k) for k in range(file.num_row_groups)]
            chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
        size = sum(max(one.total_uncompressed_size, 8 * one.num_values) for one in chunks)
        check_size(size, "Parquet")
        with damage("Parquet"):
            table = file.read()
            index = (table.schema.pandas_metadata or {}).get("index_columns", [])
            columns = [
                _column(k, *pair) for k, pair in enumerate(zip(table.schema, table, strict=True))
            ]
    columns = [
        replace(column, name="index") if column.name in index and "__" in column.name else column
        for column in columns
    ]
    frame = arrange(columns, options)

    def write(results: list[Samples], output: Output) -> list[str]:
        new, retyped = table, {}
        for number, values in frame.results(results).items():
            field = table.field(number)
            if not pa.types.is_floating(field.type):
                field = field.with_type(pa.from_numpy_dtype(values.dtype))
                retyped[field.name] = values.dtype.name
            new = new.set_column(number, field, pa.array(values, from_pandas=True).cast(field.type))
        if retyped and (about := table.schema.pandas_metadata):
            for column in about["columns"]:
                if kind := retyped.get(column["field_name"]):
                    column.update(pandas_type=kind, numpy_type=kind)
            new = new.replace_schema_metadata(new.schema.metadata | {b"pandas": json.dumps(about)})
        compression = chunks[0].compression.replace("UNCOMPRESSED", "NONE")
        pq.write_table(new, output.path, compression=compression)
        note = f"now floating point, to hold the finer values: {listed(list(retyped))}"
        return [note] if retyped else []

    return Recording(path, frame.parts, write, frame.notes, frame.warnings)


def _column(number: int, field: pa.Field, data: pa.ChunkedArray) -> Column:
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        data = data.cast(pa.float64() if pa.types.is_decimal(kind) else kind)
        return Column(number, field.name, data.to_numpy())
    if pa.types.is_timestamp(kind):
        return Column(number, field.name, texts=np.datetime_as_string(data.to_numpy(), "us"))
    tests = pa.types.is_string, pa.types.is_large_string, pa.types.is_boolean, pa.types.is_date
    if any(test(kind) for test in tests):
        texts = pa.compute.utf8_slice_codeunits(data.cast(pa.string()).fill_null(""), 0, 64)
        return Column(number, field.name, texts=np.array(texts.to_pylist(), str))
    return Column(number, field.name)
