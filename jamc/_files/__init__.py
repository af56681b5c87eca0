"""Readers and writers of tables, books, chains and markets.

Each sub-package imports only those listed before it:

    tables       CSV, xlsx and archives as rows of text; text as numbers and dates.
    layouts      Where the header is and what each column means, in brokers' and exchanges' files.
    books        Rows as options, quotes and market data.
    reports      Results as CSV, and the journal from which a run resumes.
    desk         Books of term sheets, and the market, fixings and scenarios of a risk report.
    risk_report  That report as JSON, CSV or a page.
"""
