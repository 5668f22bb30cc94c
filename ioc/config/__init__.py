"""An instrument's YAML configuration. docs/reference/configuration.md describes it."""
