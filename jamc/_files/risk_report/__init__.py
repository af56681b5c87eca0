"""A `RiskReport` as files, and as people read it. Each module imports only those listed before it.

tables      Its tables as plain values, and as JSON.
rounding    Numbers as text, in keeping with their size and error.
desk_units  Slopes as the change for the moves that a desk quotes: 1%, a point, a basis point.
periods     Dates gathered in months, quarters or years.
listing     A table of rounded figures, which the terminal and the page both show.
summary     The headline figures and the listings of a book.
charts      The shapes of the page's plots.
panels      The book's plots, and the listings that only the page has.
details     The listings of each trade.
page        The HTML page, from `templates/`.
writing     The choice of a format, and the files.
"""
