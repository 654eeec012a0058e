"""Tables: from the bytes of a CSV file or a workbook (`sheets`), through cells (`spelling`), to values (`table`)."""
