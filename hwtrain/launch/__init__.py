"""From a command line or a Python call to one job, or to a sweep of jobs."""
