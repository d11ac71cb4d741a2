"""The hardware description and the models of a memristive cell."""
