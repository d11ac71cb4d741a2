"""The torch modules of a converted model, and the array of tiles that they share."""
