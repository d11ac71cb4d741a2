"""The one reader of tables in CSV, TSV and .xlsx: their rows, header, units, numbers and times."""
