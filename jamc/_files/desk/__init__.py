"""The files that go into a risk report: books of term sheets, market data, fixings and scenarios."""
