"""Charts, maps, HTML pages and exports."""
