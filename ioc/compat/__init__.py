"""All that serves earlier releases, as adapters at the edge."""
