"""An exposure as data: settings give a plan, a plan a record, and a record the cards."""
