"""Read a trial's patients, from their rows or from a digitised curve, and fit survival curves to them."""
