"""The command line. Only `main`, `commands`, `contracts` and `plain` know of the library.

Reading: bytes -> `sources` (`text`, `xlsx`) -> `table` (`sides`, `headings`, `titles`) -> `row` (`cells`)
    -> `reading` (`terms`, `clauses`, `market`, `prices`) -> `records`.
Running: `main` -> `commands` -> `plain` for the solver, or `contracts` for simulation.
Writing: outcomes -> `journal` -> `report` -> `output` or `display`.
"""
