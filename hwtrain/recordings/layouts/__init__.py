"""One module for each folder layout of a corpus. They read headers and labels, but no samples."""
