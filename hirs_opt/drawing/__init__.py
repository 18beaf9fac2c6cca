"""Every plot and map, with their style and fonts. `hirs_opt.plots` is its public face."""
