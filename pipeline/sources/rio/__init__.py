"""The file formats that only Rio de Janeiro has."""
