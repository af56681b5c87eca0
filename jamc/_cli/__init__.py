"""The command line. Only `main`, `commands` and `contracts` know of the engine.

Reading: bytes -> `text` or `xlsx` -> `table` -> `cells` -> `reading` -> `records`.
Running: `main` -> `commands` -> `contracts` -> the library.
Writing: outcomes -> `journal` -> `report` -> `output`.
"""
