"""The command line. Its file layer knows nothing of the engine.

Reading: bytes -> `text` or `xlsx` -> `table` -> `cells` -> `reading` -> `records`.
Writing: outcomes -> `journal` -> `report` -> `output`.
"""
