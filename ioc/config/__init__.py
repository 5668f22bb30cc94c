"""An instrument's YAML configuration. docs/configuration.md describes it."""
