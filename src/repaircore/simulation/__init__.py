"""The verbs that simulate: logs, counts, expected failures and forecasts."""
