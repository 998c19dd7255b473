"""From a record to a reported model: linear, a scenario's, or the user's own equations."""
