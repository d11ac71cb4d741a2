"""One module for each way that a corpus lies in its folders. They read headers and labels, and no signal."""
