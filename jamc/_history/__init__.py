"""From a contract on dates, and its fixings, to the contract in years that is left of it on a day."""
