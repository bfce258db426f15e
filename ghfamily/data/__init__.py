"""Where rows come from: users' inputs, blocks, memory, Dask and threads."""
