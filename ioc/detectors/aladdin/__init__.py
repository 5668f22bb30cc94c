"""The Aladdin III infrared array."""
