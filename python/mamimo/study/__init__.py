"""Studies: receivers compared over the same draws.

A file (`description`, `axes`) becomes a Study of cases (`plan`). `schedule` hands their frames to
workers (`cluster`, `trial`) and keeps the records in a `journal`. `statistics` turns those into
`results`, which `output` writes with its `figures` and `page`.
"""
