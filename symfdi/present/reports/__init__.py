"""Reports: each is one HTML file that needs no network, no script and no font of ours."""
