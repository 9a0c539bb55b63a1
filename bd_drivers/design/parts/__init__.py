"""One module per part: `examine` fills a sheet from its table, and `propose` fills a draft."""
