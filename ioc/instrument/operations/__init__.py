"""What has sole use of an array for a time: an acquisition, a run, or raw commands."""
